import { createHash } from "node:crypto";
import { loadTree } from "../../../src/render/load.ts";

/** A commit's tree from `{path: text | bytes | {link} | {submodule: true}}`. It notes what is listed and read. */
export function treeOf(files) {
  const calls = [];
  const under = (folder) => Object.keys(files).filter((path) => folder === "" || path.startsWith(`${folder}/`));
  const idOf = (value) => createHash("sha1").update(JSON.stringify(value)).digest("hex");
  const entryOf = (path) => {
    const name = path.split("/").at(-1);
    const file = files[path];
    if (file === undefined) {
      const content = under(path).sort();
      return { name, type: "folder", id: idOf(content.map((inner) => [inner.slice(path.length), files[inner]])) };
    }
    if (file.submodule) return { name, type: "submodule", id: idOf(file) };
    return typeof file.link === "string"
      ? { name, type: "link", id: idOf(file.link) }
      : { name, type: "file", id: idOf(file) };
  };
  return {
    calls,
    async list(folder) {
      calls.push(`list ${folder}`);
      const depth = folder === "" ? 1 : folder.split("/").length + 1;
      const paths = new Set(under(folder).map((path) => path.split("/").slice(0, depth).join("/")));
      return paths.size === 0 && folder !== "" ? undefined : [...paths].map(entryOf);
    },
    async read(path) {
      calls.push(`read ${path}`);
      return Buffer.from(typeof files[path].link === "string" ? files[path].link : files[path]);
    },
  };
}

export const load = (files, options = {}) => loadTree(treeOf(files), options);

export const configMap = (name, more = "") => `apiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: ${name}\n${more}`;

export const namesOf = ({ manifests }) => manifests.map(({ object }) => object.metadata.name);

export const placeOf = ({ file, line, column }) => `${file}:${line}:${column}`;

export const problemsOf = ({ problems }) => problems.map((problem) => `${placeOf(problem)} ${problem.rule}`);
