import type { Command } from "commander";
import { define as defineCopy } from "./copy.ts";
import { define as defineImport } from "./import.ts";

export function define(command: Command): void {
  defineImport(command.command("import").description("write AWX definitions as Argo YAML, with a report"));
  defineCopy(
    command.command("copy").description("duplicate a workflow in its file, without schedules and notifications"),
  );
}
