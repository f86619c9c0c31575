import { z } from "zod";
import { namespaceSchema, objectNameSchema } from "../../config/app.ts";
import type { User } from "../auth/reviews.ts";
import type { Rights } from "../auth/rights.ts";
import { HttpError } from "../http/http-error.ts";
import type { Shape } from "../schemas/common.ts";
import type { ClusterView } from "../view/cluster-view.ts";

export interface Call {
  readonly user: User;
  readonly rights: Rights;
  readonly view: ClusterView;
  /** The `{namespace}` and `{name}` of the path, which are empty if it has none. */
  readonly ref: { readonly namespace: string; readonly name: string };
  /** Fires when the caller disconnects. */
  readonly signal: AbortSignal;
  /** Adds fields to the action's log line. Never pass a value that a user typed. */
  audit(fields: Readonly<Record<string, string | boolean | undefined>>): void;
}

interface RawInput {
  readonly query: unknown;
  readonly body: unknown;
}

type Events = Readonly<Record<string, z.ZodType>>;
export type Send<Kinds extends Events = Events> = <Kind extends keyof Kinds & string>(
  kind: Kind,
  data: Shape<Kinds[Kind]>,
) => Promise<void>;

export interface Stream<Kinds extends Events = Events> {
  /** Runs every second while the stream is open. Throws once the caller has lost the right to it. */
  check?(): Promise<void>;
  run(send: Send<Kinds>): Promise<void>;
}

interface Description<Query extends z.ZodObject = z.ZodObject> {
  /** The `operationId` in OpenAPI, and an action's name in the log. */
  readonly id: string;
  readonly path: string;
  readonly summary: string;
  readonly query?: Query;
}

export type Endpoint = Description &
  (
    | {
        readonly method: "get" | "post";
        readonly status: number;
        readonly body?: z.ZodType;
        readonly response: z.ZodType;
        handle(call: Call, input: RawInput): Promise<unknown>;
      }
    | { readonly method: "get"; readonly events: Events; open(call: Call, query: unknown): Promise<Stream> }
  );

export const refSchema = z.object({ namespace: namespaceSchema, name: objectNameSchema });

/** Defines a GET endpoint. */
export function read<Result extends z.ZodType, Query extends z.ZodObject>(
  description: Description<Query> & { readonly response: Result },
  handle: (call: Call, query: z.output<Query>) => Promise<Shape<Result>>,
): Endpoint {
  return {
    ...description,
    method: "get",
    status: 200,
    handle: (call, { query }) => handle(call, readInput(description.query, query, "query")),
  };
}

/** Defines a POST endpoint. Each call leaves a line in the log. */
export function action<Result extends z.ZodType, Body extends z.ZodObject, Query extends z.ZodObject>(
  description: Description<Query> & { readonly response: Result; readonly body?: Body; readonly status?: number },
  handle: (call: Call, body: z.output<Body>, query: z.output<Query>) => Promise<Shape<Result>>,
): Endpoint {
  return {
    status: 200,
    ...description,
    method: "post",
    handle: (call, { body, query }) =>
      handle(call, readInput(description.body, body, "body"), readInput(description.query, query, "query")),
  };
}

/** Defines an endpoint of server-sent events. */
export function stream<Kinds extends Events, Query extends z.ZodObject>(
  description: Description<Query> & { readonly events: Kinds },
  open: (call: Call, query: z.output<Query>) => Promise<Stream<Kinds>>,
): Endpoint {
  return {
    ...description,
    method: "get",
    open: (call, query) => open(call, readInput(description.query, query, "query")),
  };
}

/** Validates part of a request. Without a schema, that part must be empty. */
export function readInput<Schema extends z.ZodType>(
  schema: Schema | undefined,
  input: unknown,
  where: string,
): z.output<Schema> {
  const { data, error } = (schema ?? z.strictObject({})).safeParse(input ?? {});
  if (!error) return data as z.output<Schema>;
  const problems = error.issues.slice(0, 10).map(({ path, message }) => `${[where, ...path].join(".")}: ${message}`);
  throw new HttpError(400, problems.map((problem) => problem.slice(0, 300)).join("\n"));
}
