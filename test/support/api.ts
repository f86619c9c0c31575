import { expect } from "vitest";
import { z } from "zod";
import { readEvents } from "../../src/ui/data/events.ts";
import { serviceAccount, uniqueName } from "./cluster.ts";

export const SOURCES = ["templates", "clustertemplates", "schedules"];

/** A rule on the rights that exist only for the API. */
export const right = (resources, verbs, resourceNames = undefined) => ({
  apiGroups: ["millrace.dev"],
  resources,
  verbs,
  resourceNames,
});

export const ADMIN = [right(["*"], ["*"])];
export const VIEWER = [right(["apps"], ["get"]), right(SOURCES, ["get", "logs"])];

/** A new service account with these rules in its namespace. */
export async function newUser(namespace, rules = undefined, account = uniqueName("user")) {
  const { token } = await serviceAccount(namespace, account, rules);
  return { token, account, name: `system:serviceaccount:${namespace}:${account}` };
}

/** Calls the API, and holds every answer and event against the OpenAPI document that the service itself serves. */
export async function apiClient(url, anyUser) {
  const send = (user, method, path, init = {}) =>
    fetch(`${url}/api/v1${path}`, { method, headers: user ? { Authorization: `Bearer ${user.token}` } : {}, ...init });
  const document = await (await send(anyUser, "GET", "/openapi.json")).json();
  const operations = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
  );
  const succeeded = new Set();

  function schemaOf(method, path, { status, headers }) {
    const fits = (each) => new RegExp(`^${each.path.replace(/\{\w+\}/g, "[^/]+")}(\\?|$)`).test(`/api/v1${path}`);
    const { operationId, responses } = operations.find((each) => each.method === method && fits(each));
    if (status < 300) succeeded.add(operationId);
    const { content } = responses[status] ?? (status >= 400 && responses.default);
    return closedSchema(content[headers.get("content-type").split(";")[0]].schema, document.components.schemas);
  }

  async function call(user, method, path, body = undefined) {
    const response = await send(user, method, path, { body: body && JSON.stringify(body) });
    const answer = await response.json();
    expect(schemaOf(method, path, response).safeParse(answer).error).toBeUndefined();
    return { status: response.status, body: answer };
  }

  /** `events` fills as they come, and `ended` resolves with them all. */
  async function stream(user, path) {
    const closing = new AbortController();
    const response = await send(user, "GET", path, { signal: closing.signal });
    const schema = schemaOf("GET", path, response);
    const events = [];
    const read = async () => {
      for await (const { kind, data } of readEvents(response.body)) events.push(schema.parse({ event: kind, data }));
    };
    const reading = response.ok ? read() : response.json().then((answer) => schema.parse(answer));
    const ended = reading.then(
      () => events,
      (error) => (closing.signal.aborted ? events : Promise.reject(error)),
    );
    return { status: response.status, events, ended, close: () => closing.abort() };
  }

  return {
    document,
    operations,
    succeeded,
    send,
    stream,
    get: (user, path) => call(user, "GET", path),
    post: (user, path, body = undefined) => call(user, "POST", path, body),
  };
}

/** Stricter than the document: a key that it does not name is a fault. */
function closedSchema(schema, $defs) {
  const close = (key, value) => {
    if (key === "$ref") return value.replace("components/schemas", "$defs");
    return value?.type === "object" && value.properties ? { additionalProperties: false, ...value } : value;
  };
  return z.fromJSONSchema(JSON.parse(JSON.stringify({ ...schema, $defs }), close));
}
