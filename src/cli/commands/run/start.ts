import { createReadStream } from "node:fs";
import type { Command } from "commander";
import { CodedError, systemCodeOf } from "../../../lib/errors.ts";
import { describeInputs } from "../../../runs/actions/inputs.ts";
import { launch } from "../../../runs/actions/launch.ts";
import { parseParameterFile } from "../../../runs/actions/parameter-file.ts";
import { findSource } from "../../../runs/actions/source.ts";
import type { Values } from "../../../runs/values.ts";
import { refuseOversized } from "../../../yaml/decode.ts";
import { outputOption } from "../../output/terminal.ts";
import { actingUser, openSession, withClusterOptions } from "../../shared/cluster.ts";
import { type Assignments, addAssignment, reportLaunch, type WaitOptions } from "./shared.ts";
import { completeSurvey } from "./survey.ts";

interface StartOptions extends WaitOptions {
  readonly parameter?: Assignments;
  readonly parameterFile?: string;
  readonly entrypoint?: string;
}

const READ_ERRORS: Readonly<Record<string, string>> = {
  ENOENT: "it does not exist",
  EISDIR: "it is a folder",
  EACCES: "permission is denied",
};

export function defineStart(command: Command): void {
  withClusterOptions(command)
    .argument(
      "<template>",
      "a name, an AWX name, or workflowtemplate/NAME, clusterworkflowtemplate/NAME or cronworkflow/NAME",
    )
    .option(
      "-p, --parameter <name=value>",
      "a parameter, or an AWX answer or prompt; repeats, and wins over the file",
      addAssignment,
    )
    .option("--parameter-file <file>", "a YAML or JSON map of parameters; - is standard input")
    .option("--entrypoint <name>", "the inner template to start with")
    .option("--wait", "show progress, and exit 0 only if the run succeeds")
    .addOption(outputOption())
    .action(start);
}

async function start(template: string, options: StartOptions): Promise<void> {
  const { parameterFile, parameter, entrypoint } = options;
  const fromFile = parameterFile === undefined ? undefined : await readParameters(parameterFile);
  const session = openSession(options);
  const { client, namespace, signal } = session;
  const [source, user] = await Promise.all([findSource(client, namespace, template), actingUser(client)]);
  const form = describeInputs(source, entrypoint).awx;
  const given = { ...fromFile?.(form !== undefined), ...parameter };
  const values = form ? await completeSurvey(form, given, signal) : given;
  await reportLaunch(session, await launch(client, { source, values, entrypoint, user }, signal), options);
}

/** Returns a function, because the values' types depend on the template, which is looked up later. */
async function readParameters(path: string): Promise<(forAnsible: boolean) => Values> {
  const file = path === "-" ? "<stdin>" : path;
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      refuseOversized((size += chunk.length), file);
      chunks.push(chunk);
    }
  } catch (error) {
    const code = systemCodeOf(error);
    throw code
      ? new CodedError("unreadable-file", `Cannot read ${file}: ${READ_ERRORS[code] ?? code}.`, { cause: error })
      : error;
  }
  const bytes = Buffer.concat(chunks);
  const parameters = parseParameterFile(bytes, file);
  return (forAnsible) => (forAnsible ? parseParameterFile(bytes, file, true) : parameters);
}
