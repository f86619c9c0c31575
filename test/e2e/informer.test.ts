import { describe, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { connect } from "../../src/kube/client.ts";
import { Informer } from "../../src/kube/informer.ts";
import { waitForObject } from "../../src/kube/wait.ts";
import { sleep } from "../../src/lib/async.ts";
import { Members } from "../../src/reconcile/context/members.ts";
import { withMarks } from "../../src/state/ownership.ts";
import { Warnings } from "../../src/state/warnings.ts";
import { api, eventually, newNamespace, serviceAccount } from "../support/cluster.ts";

const SECRETS = { apiVersion: "v1", kind: "Secret" };
const grant = (...verbs) => [{ apiGroups: [""], resources: ["secrets"], verbs }];

/** Gives a test a namespace with the Secret `a`, and a client that goes through a fault proxy. */
async function setUp({ onTestFinished }) {
  const [namespace, proxy] = await Promise.all([newNamespace("informer"), startFaultProxy()]);
  const stop = new AbortController();
  onTestFinished(() => {
    stop.abort();
    return proxy.close();
  });
  const path = `/api/v1/namespaces/${namespace}/secrets`;
  const create = (name) => api("POST", path, { metadata: { name } });
  const a = await create("a");
  const client = connect(proxy);
  const transform = ({ metadata: { name, labels } }) => `${name}${labels?.value ?? ""}`;

  function use({ as = client, signal = stop.signal, ...spec } = {}) {
    const collection = { ...SECRETS, namespace };
    const informer = Informer.acquire(as, { collection, view: "names", transform, ...spec }, signal);
    const seen = { changes: [], errors: [], watchErrors: [], unreadable: [] };
    const handlers = {
      onChange: ({ before, after }) => seen.changes.push(`${before ?? ""}>${after ?? ""}`),
      onError: (error) => seen.errors.push(error.message),
      onWatchError: (error) => seen.watchErrors.push(error?.message),
      onUnreadable: (_, { metadata }) => seen.unreadable.push(metadata.name),
    };
    informer.subscribe(handlers, signal);
    const holds = (names, timeout = 30_000) => eventually(() => informer.items().sort().join() === names, { timeout });
    return { informer, holds, ...seen };
  }

  const count = (isWatch) =>
    proxy.requests.filter(({ path: url, watch }) => url.startsWith(`${path}?`) && watch === isWatch).length;
  async function watching(options = {}) {
    const user = use(options);
    user.informer.start();
    await eventually(() => count(true) > 0);
    return user;
  }

  return {
    ...{ namespace, proxy, client, a, signal: stop.signal, create, use, watching },
    target: { ...SECRETS, namespace, name: "a" },
    edit: (name, value) => api("PATCH", `${path}/${name}`, { metadata: { labels: { value } } }),
    remove: (name) => api("DELETE", `${path}/${name}`),
    lists: () => count(false),
    watches: () => count(true),
  };
}

/** Holds back every later request until the returned function is called. */
function disconnect(proxy, faultOf = () => undefined) {
  let reconnect;
  const reconnected = new Promise((resolve) => (reconnect = resolve));
  proxy.inject((request) => reconnected.then(() => faultOf(request)));
  proxy.cutAll();
  return reconnect;
}

describe.concurrent("an informer", () => {
  test("resumes a dropped watch without a list, and misses no change", async (context) => {
    const { proxy, watching, create, edit, remove, lists } = await setUp(context);
    const { informer, holds, changes, errors, watchErrors } = await watching();
    await create("b");
    await holds("a,b");
    const reconnect = disconnect(proxy);
    await edit("a", "1");
    await remove("a");
    reconnect();
    await holds("b");
    context.expect(changes).toEqual([">a", ">b", "a>a1", "a1>"]);
    context.expect([lists(), watchErrors, informer.isStale]).toEqual([1, [], true]);
    context.expect(errors).toEqual([context.expect.stringContaining("A watch was cut")]);
  });

  test("lists again after a 410, and finds what was deleted meanwhile", async (context) => {
    const { proxy, watching, create, remove, lists } = await setUp(context);
    const { informer, holds, changes, watchErrors } = await watching();
    const reconnect = disconnect(proxy, ({ watch }) => (watch && lists() === 1 ? "expire" : undefined));
    await Promise.all([create("b"), remove("a")]);
    reconnect();
    await holds("b");
    context.expect([changes, lists(), watchErrors, informer.isStale]).toEqual([[">a", ">b", "a>"], 2, [], false]);
  });

  test.for([
    ["is forbidden", { status: 403 }, "injected 403"],
    ["fails", { status: 500 }, "injected 500"],
    ["is reset at once", { cutAfter: 0, how: "reset" }, /A watch was cut|Cannot reach/],
    ["ends cleanly at once", { cutAfter: 0, how: "end" }, "it ended at once"],
  ])("polls while the watch %s, says so once, and recovers", async ([, fault, message], context) => {
    const { proxy, watching, create, remove, lists } = await setUp(context);
    proxy.inject(({ watch }) => (watch ? fault : undefined));
    const { informer, holds, watchErrors } = await watching();
    await eventually(() => informer.watchError !== undefined);
    await Promise.all([create("b"), remove("a")]);
    await holds("b");
    proxy.inject();
    await eventually(() => !informer.watchError);
    const listsBefore = lists();
    await create("c");
    await holds("b,c");
    context.expect([watchErrors, lists()]).toEqual([[context.expect.stringMatching(message), undefined], listsBefore]);
  });

  test("says that its cache is stale when it may neither watch nor list", async (context) => {
    const { proxy, watching, create } = await setUp(context);
    const { informer, holds, errors } = await watching();
    proxy.inject(() => ({ status: 403 }));
    proxy.cutAll();
    await eventually(() => informer.readError !== undefined);
    context.expect([informer.isStale, errors.at(-1), informer.items()]).toEqual([true, "injected 403", ["a"]]);
    await create("b");
    proxy.inject();
    await holds("a,b");
    context.expect([informer.isStale, informer.readError]).toEqual([false, undefined]);
  });

  test("gives up on a silent watch", async (context) => {
    const { proxy, watching, watches, remove } = await setUp(context);
    proxy.inject(({ watch }) => (watch && watches() === 1 ? { cutAfter: 0, how: "stall" } : undefined));
    const { holds, errors } = await watching();
    await remove("a");
    await holds("", 90_000);
    context.expect(errors).toEqual(["A watch was cut: it went silent"]);
  });

  test("shows its user's own write at once, and a late event does not undo it", async (context) => {
    const { proxy, watching, edit, create, remove, a } = await setUp(context);
    const { informer, holds, changes } = await watching();
    const reconnect = disconnect(proxy);
    await edit("a", "1");
    informer.note(await edit("a", "2"));
    informer.noteGone(a);
    context.expect(informer.items()).toEqual(["a2"]);
    reconnect();
    const b = await create("b");
    await remove("b");
    await create("c");
    await holds("a2,c");
    informer.note(b);
    context.expect(changes).toEqual([">a", "a>a2", ">b", "b>", ">c"]);
  });

  test("lets neither a slow list nor a stalled watch undo what is newer", async (context) => {
    const { proxy, client, namespace, watching, watches, create, remove, use } = await setUp(context);
    const oldPages = [];
    for await (const page of client.pages({ ...SECRETS, namespace })) oldPages.push(page);
    async function* slowList(meanwhile) {
      await meanwhile();
      yield* oldPages;
    }
    const unwatched = use({ view: "unwatched" }).informer;
    await unwatched.replace(slowList(async () => unwatched.note(await create("b"))));
    context.expect(unwatched.items().sort()).toEqual(["a", "b"]);

    const { informer, holds } = await watching();
    await informer.replace(slowList(() => remove("a").then(() => holds("b"))));
    context.expect(informer.items()).toEqual(["b"]);

    proxy.inject(({ watch }) => (watch && watches() === 2 ? { cutAfter: 0, how: "stall" } : undefined));
    proxy.cutAll();
    await eventually(() => watches() === 2);
    await informer.list(client);
    await create("c");
    await holds("b,c", 20_000);
  });

  test("believes a list whose versions are lower, as after a restore of etcd", async (context) => {
    const { client, a, edit, use } = await setUp(context);
    const { informer, changes } = use();
    await edit("a", "1");
    await informer.list(client);
    await informer.replace([{ items: [a], resourceVersion: a.metadata.resourceVersion }]);
    context.expect(changes).toEqual([">a1", "a1>a"]);
  });

  test("keeps a write that is newer than a list which expired midway", async (context) => {
    const { a, create, use } = await setUp(context);
    const { informer } = use();
    const deleted = { ...a, metadata: { ...a.metadata, name: "deleted" } };
    async function* expiringList() {
      yield { items: [deleted], resourceVersion: "1" };
      informer.note(await create("b"));
      yield { items: [a], resourceVersion: "1", relisted: { items: [a], resourceVersion: a.metadata.resourceVersion } };
    }
    await informer.replace(expiringList());
    context.expect(informer.items().sort()).toEqual(["a", "b"]);
  });

  test("reports a refusal of the watch that comes while it polls", async (context) => {
    const { proxy, watching } = await setUp(context);
    proxy.inject(({ watch }) => (watch ? { status: 500 } : undefined));
    const { informer, errors } = await watching();
    await eventually(() => informer.watchError !== undefined);
    proxy.inject(({ watch }) => (watch ? { status: 403 } : undefined));
    await eventually(() => informer.watchError.status === 403);
    context.expect(errors.at(-1)).toBe("injected 403");
  });

  test("skips an object that cannot be read, and reports it", async (context) => {
    const { watching, create } = await setUp(context);
    const transform = ({ metadata: { name } }) => (name === "odd" ? JSON.parse(name) : name);
    const { holds, unreadable, errors } = await watching({ transform });
    await create("odd");
    await create("b");
    await holds("a,b");
    context.expect([unreadable, errors]).toEqual([["odd"], []]);
  });

  test("is shared until its last user leaves, and never between identities", async (context) => {
    const { client, proxy, namespace, use, watching, create, lists, watches } = await setUp(context);
    const [first, second] = [new AbortController(), new AbortController()];
    const one = await watching({ signal: first.signal });
    const other = await watching({ as: client.until(second.signal), signal: second.signal });
    first.abort();
    await create("b");
    await other.holds("a,b");
    context.expect([one.changes, other.changes, lists(), watches()]).toEqual([[">a"], [">b"], 1, 1]);

    context.expect(use({ as: connect(proxy) }).informer).not.toBe(other.informer);
    const stranger = use({ as: client.asServiceAccount(namespace, "powerless") }).informer;
    stranger.start();
    await eventually(() => stranger.readError !== undefined);
    context.expect([stranger.readError.status, stranger.items()]).toEqual([403, []]);

    second.abort();
    await create("c");
    const next = use();
    next.informer.start();
    await next.holds("a,b,c");
    context.expect(other.informer.items()).toEqual(["a", "b"]);
  });
});

test.concurrent("two readers of an app's members share a watch, and each knows its own changes", async (context) => {
  const { client, namespace, signal, lists, watches } = await setUp(context);
  const [app, scope] = [
    { namespace, name: "app" },
    { group: "", kind: "Secret", namespace },
  ];
  const write = (name) => client.apply(withMarks({ ...SECRETS, metadata: { name, namespace } }, app, "digest", "v1"));
  const [controller, reader] = [0, 1].map(() => {
    const [members, changes] = [new Members(client, app, signal, new Warnings(() => {}, signal)), []];
    members.onChange(({ after, isExternal }) => changes.push(`${after.metadata.name} ${isExternal}`));
    return { members, changes };
  });
  await write("first");
  await controller.members.track({ ...scope, apiVersion: "v1" });
  controller.members.note(await write("second"));
  // The reader must not trust the controller's list, which is out of date by now.
  await write("third");
  await reader.members.track(scope);
  for (const { members } of [controller, reader]) members.follow(scope);
  await write("fourth");
  await eventually(() => reader.members.objects.size === 4);
  context.expect(controller.changes).toEqual(["first false", "second false", "third true", "fourth true"]);
  context.expect(reader.changes).toEqual(["first false", "second false", "third false", "fourth true"]);
  context.expect([lists(), watches()]).toEqual([2, 1]);
});

test.concurrent("members stay known when their kind is also listed without a namespace", async (context) => {
  const { client, namespace, signal } = await setUp(context);
  const app = { namespace, name: namespace };
  await client.apply(withMarks({ ...SECRETS, metadata: { name: "member", namespace } }, app, "digest", "v1"));
  const members = new Members(client, app, signal, new Warnings(() => {}, signal));
  // The record still has the second scope after a CRD has changed from Cluster to Namespaced.
  for (const each of [namespace, ""]) await members.track({ group: "", kind: "Secret", namespace: each });
  context.expect([...members.objects.keys()]).toEqual([`/Secret/${namespace}/member`]);
});

describe.concurrent("a wait for an object", () => {
  const isEdited = (secret) => secret.metadata.labels?.value;

  test("outlasts an outage", async (context) => {
    const { proxy, client, target, signal, edit } = await setUp(context);
    await client.get(target);
    proxy.inject(() => ({ status: 503 }));
    const watchErrors = [];
    const result = waitForObject(client, target, isEdited, { signal, onWatchError: (e) => watchErrors.push(e.status) });
    await eventually(() => watchErrors.length > 0);
    await Promise.all([edit("a", "1"), sleep(3000)]);
    proxy.inject();
    context.expect([await result, watchErrors]).toEqual(["1", [503]]);
  });

  test("needs only the right to get, and fails without it", async (context) => {
    const { client, namespace, target, signal, edit } = await setUp(context);
    await serviceAccount(namespace, "getter", grant("get"));
    const [getter, powerless] = ["getter", "powerless"].map((name) => client.asServiceAccount(namespace, name));
    await eventually(() => getter.get(target));
    const result = waitForObject(getter, target, isEdited, { signal });
    await context.expect(waitForObject(powerless, target, isEdited, { signal })).rejects.toThrow("cannot get");
    await edit("a", "1");
    context.expect(await result).toBe("1");
  });

  test("sees a deletion, and ends with its check's error, its signal or its timeout", async (context) => {
    const { client, target, signal, remove, watches } = await setUp(context);
    const stop = new AbortController();
    const results = Promise.allSettled([
      waitForObject(client, target, (secret) => !secret, { signal }),
      waitForObject(client, target, isEdited, { signal }),
      waitForObject(client, target, isEdited, { signal: stop.signal }),
      waitForObject(client, target, () => false, { signal, timeout: { ms: 100, onExpiry: () => "late" } }),
    ]);
    await eventually(() => watches() > 0);
    stop.abort("stopped");
    await remove("a");
    const outcomes = (await results).map(({ value, reason }) => value ?? reason);
    context.expect([outcomes, watches()]).toEqual([[true, context.expect.any(TypeError), "stopped", "late"], 1]);
  });
});
