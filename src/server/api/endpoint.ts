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
  /** The `{namespace}` and `{name}` of the path, or empty. */
  readonly ref: { readonly namespace: string; readonly name: string };
  /** Fires when the caller has gone. */
  readonly signal: AbortSignal;
  /** Adds to the line that an action leaves in the log. Never give it a value that a user typed. */
  audit(facts: Readonly<Record<string, string | boolean | undefined>>): void;
}

interface Given {
  readonly query: unknown;
  readonly body: unknown;
}

type Events = Readonly<Record<string, z.ZodType>>;
export type Send<Kinds extends Events = Events> = <Kind extends keyof Kinds & string>(
  kind: Kind,
  data: Shape<Kinds[Kind]>,
) => Promise<void>;

export interface Stream<Kinds extends Events = Events> {
  /** Asked again and again while the stream is open. Throws once the caller has lost the right to it. */
  check?(): Promise<void>;
  run(send: Send<Kinds>): Promise<void>;
}

interface Description<Query extends z.ZodObject = z.ZodObject> {
  /** OpenAPI's `operationId`, and an action's name in the log. */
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
        readonly answer: z.ZodType;
        handle(call: Call, given: Given): Promise<unknown>;
      }
    | { readonly method: "get"; readonly events: Events; open(call: Call, query: unknown): Promise<Stream> }
  );

export const refSchema = z.object({ namespace: namespaceSchema, name: objectNameSchema });

export function reading<Answer extends z.ZodType, Query extends z.ZodObject>(
  description: Description<Query> & { readonly answer: Answer },
  handle: (call: Call, query: z.output<Query>) => Promise<Shape<Answer>>,
): Endpoint {
  return {
    ...description,
    method: "get",
    status: 200,
    handle: (call, { query }) => handle(call, readInput(description.query, query, "query")),
  };
}

export function action<Answer extends z.ZodType, Body extends z.ZodObject, Query extends z.ZodObject>(
  description: Description<Query> & { readonly answer: Answer; readonly body?: Body; readonly status?: number },
  handle: (call: Call, body: z.output<Body>, query: z.output<Query>) => Promise<Shape<Answer>>,
): Endpoint {
  return {
    status: 200,
    ...description,
    method: "post",
    handle: (call, { body, query }) =>
      handle(call, readInput(description.body, body, "body"), readInput(description.query, query, "query")),
  };
}

export function streaming<Kinds extends Events, Query extends z.ZodObject>(
  description: Description<Query> & { readonly events: Kinds },
  open: (call: Call, query: z.output<Query>) => Promise<Stream<Kinds>>,
): Endpoint {
  return {
    ...description,
    method: "get",
    open: (call, query) => open(call, readInput(description.query, query, "query")),
  };
}

/** Without a schema, nothing may be given. */
export function readInput<Schema extends z.ZodType>(
  schema: Schema | undefined,
  given: unknown,
  where: string,
): z.output<Schema> {
  const { data, error } = (schema ?? z.strictObject({})).safeParse(given ?? {});
  if (!error) return data as z.output<Schema>;
  const faults = error.issues.slice(0, 10).map(({ path, message }) => `${[where, ...path].join(".")}: ${message}`);
  throw new HttpError(400, faults.map((fault) => fault.slice(0, 300)).join("\n"));
}
