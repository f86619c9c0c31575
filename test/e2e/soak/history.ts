import * as make from "../../support/objects.ts";

/** Mulberry32: the same seed gives the same rounds. */
export function seeded(seed) {
  let state = seed;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(next() * limit);
  return { below, chance: (odds) => next() < odds, pick: (items) => items[below(items.length)] };
}

export const idOf = ({ kind, metadata }) => `${kind}/${metadata.namespace}/${metadata.name}`;

const BROKEN_FILES = [
  "kind: ConfigMap\nmetadata: [unclosed",
  make.file(make.caller("dangling", "no-such-template")),
  make.file(make.service("refused", { ports: [{ port: 99_999 }] })),
];

/** Random commits to a repository. A commit is `{id, files, isGood}`, where a file is an object or broken text. */
export function randomHistory(repo, random, namespaces) {
  const commits = [];
  let counter = 0;
  const shapes = [
    (name, value) => make.configMap(name, { value }),
    (name, value) => make.secret(name, { value }),
    (name, value) => make.annotated(make.object("v1", "ServiceAccount", name), { value }),
    (name, value) => make.template(name, { podSpecPatch: JSON.stringify({ hostname: `h${value}` }) }),
    (name, value) => make.annotated(make.caller(name, "base"), { value }),
    (name, value) => make.schedule(name, "base", { startingDeadlineSeconds: Number(value) }),
  ];
  // Names come from a small pool, so that objects leave and come back.
  const someObject = () => {
    const [shape, namespace] = [random.below(shapes.length), random.pick(namespaces)];
    return make.inNamespace(shapes[shape](`s${shape}-${random.below(3)}`, `${++counter}`), namespace);
  };
  const newPath = () => `${random.pick(["a", "b/c", "d e"])}/${++counter}.yaml`;
  const movable = (files) =>
    Object.keys(files).filter((path) => !path.startsWith("base") && typeof files[path] === "object");

  const put = (files) => {
    const object = someObject();
    files[movable(files).find((path) => idOf(files[path]) === idOf(object)) ?? newPath()] = object;
  };
  const remove = (files) => delete files[random.pick(movable(files))];
  const rename = (files) => {
    const path = random.pick(movable(files));
    if (path) files[newPath()] = files[path];
    delete files[path];
  };

  async function commit(files) {
    const before = commits.at(-1)?.files ?? {};
    const gone = Object.keys(before).map((path) => [path, null]);
    const texts = Object.entries(files).map(([path, content]) => [
      path,
      typeof content === "string" ? content : make.file(content),
    ]);
    const id = await repo.commit({ ...Object.fromEntries([...gone, ...texts]), "counter.txt": `${++counter}` });
    commits.push({ id, files, isGood: !("broken.yaml" in files) });
    return commits.at(-1);
  }

  return {
    first: () =>
      commit(
        Object.fromEntries(
          namespaces.map((name) => [`base-${name}.yaml`, make.inNamespace(make.template("base"), name)]),
        ),
      ),
    /** Returns each commit that the ref pointed to on the way. */
    async push() {
      const seen = [];
      if (commits.length > 3 && random.chance(0.12)) {
        commits.length -= 1 + random.below(2);
        await repo.forcePush(commits.at(-1).id);
        seen.push(commits.at(-1));
      }
      const files = { ...commits.at(-1).files };
      for (let count = 1 + random.below(3); count > 0; count--)
        random.pick([put, put, put, remove, remove, rename])(files);
      if (random.chance(0.15)) files["broken.yaml"] = random.pick(BROKEN_FILES);
      else delete files["broken.yaml"];
      return [...seen, await commit(files)];
    },
  };
}

export const objectsOf = ({ files }) => Object.values(files).filter((content) => typeof content === "object");
