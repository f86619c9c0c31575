import { isDeepStrictEqual } from "node:util";
import type { Fields } from "../../kube/object.ts";
import { child, has, type Scope, type Source } from "./source.ts";

const MOST_LOOKUPS = 200_000;

/** Makes a scope from the maps of variables that are near a value, nearest first. */
export type Scopes = (nearby: readonly Source[]) => Scope;

/** The app's `awx.vars` win, then what is nearby, then what all other files agree on. */
export function appScopes(documents: readonly Source[], overrides: Fields): Scopes {
  const shared = new Map<string, Source | string>();
  let lookups = 0;
  return (nearby) =>
    function scope(name) {
      if (++lookups > MOST_LOOKUPS) return `the definitions use variables more than ${MOST_LOOKUPS} times`;
      if (nearby[0] && Object.hasOwn(overrides, name))
        return { ...nearby[0], value: overrides[name], scope: undefined };
      const holder = nearby.find((variables) => has(variables, name));
      if (holder) return { ...child(holder, name), scope };
      const found = shared.get(name) ?? sharedVariable(documents, name);
      shared.set(name, found);
      return typeof found === "string" ? found : { ...found, scope };
    };
}

function sharedVariable(documents: readonly Source[], name: string): Source | string {
  const [first, ...others] = documents.filter((one) => has(one, name)).map((one) => child(one, name));
  if (!first) return `no vars file sets "${name}"`;
  const rival = others.find(({ value }) => !isDeepStrictEqual(value, first.value));
  return rival ? `${first.file} and ${rival.file} give "${name}" different values` : first;
}
