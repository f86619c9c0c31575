import { z } from "zod";
import { type Fields, fieldsAt, listAt } from "../../lib/fields.ts";
import { errorSchema, namedSchemas } from "../schemas/common.ts";
import { LAST_EVENTS } from "../schemas/streams.ts";
import { type Endpoint, read, refSchema } from "./endpoint.ts";

export const API_ROOT = "/api/v1";

const ERROR_RESPONSES = {
  400: "The path, query or body is wrong.",
  401: "There is no valid token.",
  403: "The caller lacks the right.",
  404: "No configured app has such a thing.",
  429: "Too many requests.",
  default: "It cannot be done now (409), the body is too large (413), or the cluster or git failed (5xx).",
};

/** Adds the endpoint that describes them all. */
export function withOpenApi(others: readonly Endpoint[]): readonly Endpoint[] {
  let document: Fields | undefined;
  const response = z.looseObject({ openapi: z.string() }).register(namedSchemas, { id: "OpenApiDocument" });
  const description = { id: "getOpenApi", path: "/openapi.json", summary: "This document", response };
  const all: readonly Endpoint[] = [
    ...others,
    read(description, async () => ({ openapi: "3.1.0", ...(document ??= describe(all)) })),
  ];
  return all;
}

function describe(endpoints: readonly Endpoint[]): Fields {
  const paths: Record<string, Fields> = {};
  for (const endpoint of endpoints) {
    const path = API_ROOT + endpoint.path;
    paths[path] = { ...paths[path], [endpoint.method]: operationOf(endpoint) };
  }
  // An input schema allows unknown keys, which lets a later release add some.
  const { schemas } = z.toJSONSchema(namedSchemas, { io: "input", uri: (id) => `#/components/schemas/${id}` });
  return {
    info: { title: "millrace", version: "v1" },
    security: [{ kubernetesToken: [] }],
    paths,
    components: {
      schemas: Object.fromEntries(Object.entries(schemas).map(([id, { $id, $schema, ...schema }]) => [id, schema])),
      securitySchemes: { kubernetesToken: { type: "http", scheme: "bearer" } },
    },
  };
}

function operationOf(endpoint: Endpoint): Fields {
  const { id, path, summary, query } = endpoint;
  const json = (schema: unknown): Fields => ({ content: { "application/json": { schema } } });
  const errors = Object.entries(ERROR_RESPONSES).map(([status, description]) => [
    status,
    { description, ...json(referenceTo(errorSchema)) },
  ]);
  const success =
    "events" in endpoint
      ? { 200: { description: "Server-sent events, each with JSON data.", ...eventContent(endpoint.events) } }
      : { [endpoint.status]: { description: summary, ...json(referenceTo(endpoint.response)) } };
  return {
    operationId: id,
    summary,
    parameters: [...parametersOf(path.includes("{") ? refSchema : undefined, "path"), ...parametersOf(query, "query")],
    requestBody: "body" in endpoint && endpoint.body ? json(inline(endpoint.body)) : undefined,
    responses: { ...success, ...Object.fromEntries(errors) },
  };
}

function eventContent(events: Readonly<Record<string, z.ZodType>>): Fields {
  const oneOf = Object.entries({ ...events, ...LAST_EVENTS }).map(([kind, schema]) => ({
    type: "object",
    properties: { event: { const: kind }, data: referenceTo(schema) },
    required: ["event", "data"],
  }));
  return { content: { "text/event-stream": { schema: { oneOf } } } };
}

function parametersOf(object: z.ZodObject | undefined, location: string): Fields[] {
  const jsonSchema = object && inline(object);
  return Object.entries(fieldsAt(jsonSchema, "properties")).map(([name, schema]) => ({
    name,
    in: location,
    required: listAt(jsonSchema, "required").includes(name),
    schema,
  }));
}

function inline(schema: z.ZodType): Fields {
  const { $schema, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}

function referenceTo(schema: z.ZodType): Fields {
  const id = namedSchemas.get(schema)?.id;
  return id ? { $ref: `#/components/schemas/${id}` } : inline(schema);
}
