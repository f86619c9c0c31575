import { type NextFunction, type Request, type Response, Router } from "express";
import type { Logger } from "pino";
import type { Config } from "../config/schema.ts";
import type { KubeClient } from "../kube/client.ts";
import { childController } from "../lib/async.ts";
import { groupBy } from "../lib/graph.ts";
import { stringifyJson } from "../lib/json.ts";
import type { Repositories } from "../source/git/repositories.ts";
import { type Call, type Endpoint, read, readInput, refSchema } from "./api/endpoint.ts";
import { serveStream } from "./api/event-stream.ts";
import { API_ROOT, withOpenApi } from "./api/openapi.ts";
import { Authenticator, type Caller } from "./auth/authenticate.ts";
import { appActionEndpoints, appEndpoints } from "./endpoints/apps.ts";
import { eventEndpoint } from "./endpoints/events.ts";
import { logEndpoints } from "./endpoints/logs.ts";
import { planEndpoint } from "./endpoints/plan.ts";
import { runEndpoints } from "./endpoints/runs.ts";
import { templateEndpoints } from "./endpoints/templates.ts";
import { readBody } from "./http/body.ts";
import { asHttpError, HttpError, logFailedRequest } from "./http/http-error.ts";
import { userSchema } from "./schemas/common.ts";
import { SharedView } from "./view/shared-view.ts";

interface ApiParts {
  /** The service's own client. Requests about an app with a service account impersonate that account. */
  readonly client: KubeClient;
  readonly config: () => Config;
  readonly repositories: Repositories;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

interface Shared {
  readonly auth: Authenticator;
  readonly views: SharedView;
  readonly log: Logger;
}

type Authenticated = Response<unknown, { caller: Caller; signal: AbortSignal }>;

const GONE = new HttpError(499, "The caller has gone.");
const STOPPING = new HttpError(503, "The service is stopping.");

export function apiRoutes({ client, config, repositories, log, signal }: ApiParts): Router {
  const auth = new Authenticator(client.until(signal));
  const shared = { auth, log, views: new SharedView(() => config().apps, client, signal) };
  const endpoints = withOpenApi([
    ...appEndpoints,
    planEndpoint(repositories, config().cacheDir),
    ...appActionEndpoints,
    ...templateEndpoints,
    ...runEndpoints,
    ...logEndpoints,
    eventEndpoint,
    read(
      { id: "getUser", path: "/me", summary: "Whom the token stands for", response: userSchema },
      async ({ user }) => user,
    ),
  ]);

  const api = Router();
  api.use(async (request, response, next) => {
    const closed = childController(signal);
    response.once("close", () => closed.abort(GONE));
    response.set({ "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff" });
    response.locals.signal = closed.signal;
    response.locals.caller = await auth.authenticate(request, closed.signal);
    next();
  });
  for (const [path, group] of groupBy(endpoints, (endpoint) => [endpoint.path])) {
    const route = api.route(path.replace(/\{(\w+)\}/g, ":$1"));
    for (const endpoint of group) {
      route[endpoint.method]((request, response) => serve(shared, endpoint, request, response as Authenticated));
    }
    const allow = group.map(({ method }) => method.toUpperCase()).join(", ");
    route.all((_request, response) => sendError(response.set("Allow", allow), new HttpError(405, `Use ${allow}.`)));
  }
  api.use((_request, response) =>
    sendError(response, new HttpError(404, `There is no such route. See ${API_ROOT}/openapi.json.`)),
  );
  api.use((error: unknown, _request: Request, response: Response, _next: NextFunction) =>
    sendError(response, signal.aborted ? STOPPING : logIfUnexpected(log, error)),
  );
  return Router().use(API_ROOT, api);
}

async function serve(shared: Shared, endpoint: Endpoint, request: Request, response: Authenticated): Promise<void> {
  const { auth, views, log } = shared;
  const { caller, signal } = response.locals;
  const { user, rights } = caller;
  const ref = "name" in request.params ? readInput(refSchema, request.params, "path") : { namespace: "", name: "" };
  const auditFields = { user: user.name, action: endpoint.id, ...ref };
  const view = views.hold(signal);
  const call: Call = { user, rights, view, ref, signal, audit: (more) => Object.assign(auditFields, more) };

  if ("events" in endpoint) {
    auth.countStream(user, signal);
    const check = async (): Promise<void> => {
      await caller.recheck();
      if (!views.isCurrent(view)) throw new HttpError(503, "The configuration has changed. Connect again.");
    };
    const stream = await endpoint.open(call, request.query);
    const toHttpError = (error: unknown): HttpError => (signal.aborted ? STOPPING : logIfUnexpected(log, error));
    return serveStream(response, stream, { events: endpoint.events, signal, check, toHttpError });
  }
  const isAction = endpoint.method === "post";
  try {
    const body = isAction ? await readBody(request, response) : undefined;
    const result = await endpoint.handle(call, { query: request.query, body });
    if (isAction) log.info({ ...auditFields, status: endpoint.status }, "action done");
    const json = stringifyJson(endpoint.response.parse(result));
    response.status(endpoint.status).type("json").send(json);
  } catch (error) {
    if (isAction) log.warn({ ...auditFields, status: asHttpError(error).status }, "action failed");
    throw error;
  }
}

function logIfUnexpected(log: Logger, error: unknown): HttpError {
  const httpError = asHttpError(error);
  if (httpError.status === 500) logFailedRequest(log, error);
  return httpError;
}

function sendError(response: Response, { status, message }: HttpError): void {
  if (status === 401) response.set("WWW-Authenticate", "Bearer");
  if (status === 429) response.set("Retry-After", "1");
  response.status(status).json({ error: message });
}
