import { rm } from "node:fs/promises";
import { join } from "node:path";
import { idOf } from "./history.ts";

const API_FAULTS = [
  { status: 429, retryAfter: 0 },
  { status: 500 },
  "reset",
  "stall",
  "expire",
  "lose-answer",
  { cutAfter: 200 },
];

/** Each fault, with its odds in a round. `world.tampered` collects the objects that the test itself deleted. */
export function faultsOf(world) {
  const { app, cluster, git, proxy, random } = world;
  const someMember = async () => random.pick(await world.members());
  const ignoringRaces = (request) =>
    request.catch((error) => (error.status === 404 || error.status === 409 ? undefined : Promise.reject(error)));
  // A running service may write into the cache meanwhile, which leaves it half wiped.
  const wipe = () => rm(join(world.folder, "cache"), { recursive: true, force: true }).catch(() => {});

  return {
    kill: [0.3, () => world.restart()],
    "kill and wipe": [0.1, () => world.restart(wipe)],
    wipe: [0.07, wipe],
    "API faults": [
      0.4,
      () => {
        const faults = [random.pick(API_FAULTS), random.pick(API_FAULTS)];
        proxy.inject(({ watch }) => {
          const fault = Math.random() < 0.3 ? faults[Math.floor(Math.random() * 2)] : undefined;
          return fault === "expire" && !watch ? undefined : fault;
        });
        proxy.cutAll();
      },
    ],
    "API server restart": [0.03, () => cluster.stop().then(cluster.start).then(world.members)],
    "git down": [0.1, () => world.stopGit()],
    "cut pack": [0.12, () => git.cutNextPack()],
    "edit a member": [
      0.3,
      async () => {
        const member = await someMember();
        const spec = member.spec && (member.kind === "CronWorkflow" ? { timezone: "UTC" } : { parallelism: 9 });
        const data = member.data && { value: "dGFtcGVyZWQ=" };
        await ignoringRaces(app.patch(member, { spec, data }));
      },
    ],
    "delete a member": [
      0.25,
      async () => {
        const member = await someMember();
        world.tampered.add(idOf(member));
        await ignoringRaces(app.remove(member));
      },
    ],
    "damage the record": [
      0.08,
      () => ignoringRaces(app.patch(app.recordMap, { data: { "record.json": random.pick(["", "{", "[]"]) } })),
    ],
    "delete the record": [0.08, () => ignoringRaces(app.remove(app.recordMap))],
    "plant a look-alike": [
      0.15,
      async () => {
        const { metadata, status: _, ...rest } = await someMember();
        const name = `look-alike-${world.bystanders.length}`;
        // Some copy the marks, and some belong to an app of the same name in another namespace.
        const id = metadata.annotations["millrace.dev/id"];
        const namesake = id.replace(/^[^/]+/, "elsewhere").replace(/[^/]+$/, name);
        const annotations = { ...metadata.annotations, "millrace.dev/id": random.pick([id, namesake]) };
        world.bystanders.push(
          await app.create({
            ...rest,
            metadata: { name, namespace: metadata.namespace, labels: metadata.labels, annotations },
          }),
        );
      },
    ],
  };
}
