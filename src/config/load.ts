import { readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit, type YAMLError } from "yaml";
import { CodedError, systemCodeOf } from "../lib/errors.ts";
import { ProblemError } from "../model/reading-rules.ts";
import { parseAddress } from "../source/git/address.ts";
import { decodeText } from "../yaml/decode.ts";
import { describeIssue, flattenIssues, keyName } from "./issues.ts";
import { type AppConfig, type Config, configSchema } from "./schema.ts";

/** Its message has one line for each problem. */
class ConfigError extends CodedError {
  override readonly name = "ConfigError";

  constructor(message: string, options?: ErrorOptions) {
    super("invalid-config", message, options);
  }
}

interface ConfigProblem {
  readonly offset: number;
  readonly text: string;
}

/** These keys are read as text, so that `ref: 1.10` and `ref: 0123456` do not become 1.1 and 123456. */
const TEXT_KEYS = new Set(["name", "namespace", "ref", "path", "username", "releaseName", "serviceAccount"]);

export async function loadConfig(file: string): Promise<Config> {
  return parseConfig(await readConfigFile(file), file);
}

export async function readConfigFile(file: string): Promise<Buffer> {
  try {
    return await readFile(file);
  } catch (error) {
    const code = systemCodeOf(error) ?? "";
    const reason = { ENOENT: "does not exist", EISDIR: "is a folder" }[code] ?? `cannot be read (${code})`;
    throw new ConfigError(`${file}: The configuration file ${reason}.`, { cause: error });
  }
}

export function parseConfig(bytes: Uint8Array, file: string): Config {
  const source = decode(bytes, file);
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { lineCounter, merge: true, prettyErrors: false, logLevel: "error" });
  const outcome = validate(document, source);
  if (!Array.isArray(outcome)) return resolvePaths(outcome, dirname(resolve(file)));
  const lines = outcome
    .toSorted((a, b) => a.offset - b.offset)
    .map(({ offset, text }) => {
      const { line, col } = lineCounter.linePos(offset);
      return `${file}:${line}:${col} ${text.replace(/(?<![.?])$/, ".")}`;
    });
  throw new ConfigError([...new Set(lines)].join("\n"));
}

function decode(bytes: Uint8Array, file: string): string {
  try {
    return decodeText(bytes, file).replace(/\r\n?/g, "\n");
  } catch (error) {
    if (!(error instanceof ProblemError)) throw error;
    const { line, column, message } = error.problem;
    throw new ConfigError(`${file}:${line}:${column} ${message}`, { cause: error });
  }
}

function validate(document: Document, source: string): Config | ConfigProblem[] {
  const syntax = [...[...document.errors, ...document.warnings].map(syntaxProblem), ...unknownAliases(document)];
  if (syntax.length > 0) return whitespaceProblem(source) ?? syntax;
  keepAsTyped(document);
  let data: unknown;
  try {
    data = document.toJS({ maxAliasCount: 10_000 });
  } catch {
    return [{ offset: 0, text: "The file's aliases expand too far, or a << merges something that is no map." }];
  }
  if (data === null) return [{ offset: 0, text: "The file is empty. For no apps, write `apps: []`." }];
  const result = configSchema.safeParse(data, { error: describeIssue });
  if (result.success) return result.data;
  return flattenIssues(result.error.issues).map(({ path, message }) => ({
    offset: offsetOf(document, path),
    text: `${keyName(path) || "The file"}${/^[a-z]/.test(message) ? "" : ":"} ${message}`,
  }));
}

function syntaxProblem({ code, message, pos: [offset] }: YAMLError): ConfigProblem {
  if (code === "MULTIPLE_DOCS") return { offset, text: "The file may hold only one YAML document." };
  // What follows a colon is dropped, because there the parser quotes the source.
  return { offset, text: `This is not valid YAML: ${message.replace(/(?<=\w): .*/s, "")}` };
}

/** Finds a tab or a no-break space. Neither is visible, and the parser reports them far from where they are. */
function whitespaceProblem(source: string): ConfigProblem[] | undefined {
  const found = /^ *\t(?=[ \t]*[^\s#])|^[^#\n]*?\u00a0/m.exec(source);
  if (!found) return undefined;
  const name = found[0].endsWith("\t") ? "a tab" : "a no-break space";
  return [{ offset: found.index + found[0].length - 1, text: `This is ${name}. YAML needs plain spaces here.` }];
}

function unknownAliases(document: Document): readonly ConfigProblem[] {
  const problems: ConfigProblem[] = [];
  const anchors = new Set<string | undefined>();
  visit(document, {
    Value: (_key, node) => void anchors.add(node.anchor),
    Alias(_key, { source, range }) {
      if (!anchors.has(source))
        problems.push({ offset: range?.[0] ?? 0, text: "Put quotes around a value that starts with *." });
    },
  });
  return problems;
}

function keepAsTyped(document: Document): void {
  visit(document, {
    Pair(_index, { key, value }) {
      if (!isScalar(key)) return undefined;
      if (key.value === "vars") return visit.SKIP;
      const isText = TEXT_KEYS.has(String(key.value));
      if (isText && isScalar(value) && typeof value.value === "number") value.value = value.source;
      return undefined;
    },
  });
}

/** Returns the offset of the key, or else of its nearest parent that the file has. */
function offsetOf(document: Document, path: readonly PropertyKey[]): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => String(key) === step) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const marker = pair?.key ?? node;
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

/** Makes every path on this machine absolute, so that the working folder does not matter. */
function resolvePaths(config: Config, folder: string): Config {
  const absolute = (path: string): string =>
    path.startsWith("~/") ? join(homedir(), path.slice(2)) : resolve(folder, path);

  function resolveSecrets<Value>(value: Value): Value {
    if (Array.isArray(value)) return value.map(resolveSecrets) as Value;
    if (typeof value !== "object" || value === null) return value;
    if ("file" in value && typeof value.file === "string" && Object.keys(value).length === 1) {
      return { file: absolute(value.file) } as Value;
    }
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, resolveSecrets(inner)])) as Value;
  }

  function resolveApp(app: AppConfig): AppConfig {
    const address = parseAddress(app.repo);
    const repo = address.kind === "local" ? absolute(address.path) : app.repo;
    // AWX variables are the user's own data, even where they look like a secret's reference.
    return { ...resolveSecrets(app), repo, ...(app.awx && { awx: app.awx }) };
  }

  return { ...config, cacheDir: absolute(config.cacheDir), apps: config.apps.map(resolveApp) };
}
