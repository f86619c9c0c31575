import type { Command } from "commander";
import { defineCancel } from "./cancel.ts";
import { defineDecision } from "./decide.ts";
import { defineGet } from "./get.ts";
import { defineList } from "./list.ts";
import { defineLogs } from "./logs.ts";
import { defineRelaunch } from "./relaunch.ts";
import { defineStart } from "./start.ts";

export function define(run: Command): void {
  defineStart(run.command("start").description("launch a template, or a schedule now"));
  defineList(run.command("list").description("list runs, newest first"));
  defineGet(run.command("get").description("show a run and its steps"));
  defineLogs(run.command("logs").description("print the logs of a run's steps"));
  defineDecision(run.command("approve").description("let a waiting step go on"), "approved");
  defineDecision(run.command("deny").description("fail a waiting step"), "denied");
  defineCancel(run.command("cancel").description("stop a run"));
  defineRelaunch(run.command("relaunch").description("start a run again with the same inputs"));
}
