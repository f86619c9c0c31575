import { signIn } from "./session.ts";
import { newStore, useStore } from "./store.ts";
import { parseRoute, type Route } from "./urls.ts";

export const route = newStore<Route>(parseRoute(""));

export function startRouting(): void {
  const read = (): void => {
    const token = new URLSearchParams(location.hash.slice(1)).get("token");
    if (token !== null) history.replaceState(null, "", "#/apps");
    if (token) signIn(token);
    route.set(parseRoute(location.hash));
  };
  addEventListener("hashchange", read);
  read();
}

export function useQuery(name: string): string | undefined {
  return useStore(route).query.get(name) ?? undefined;
}

/** Changes the query of the view's URL without adding to the history. */
export function setQuery(name: string, value: string): void {
  const query = new URLSearchParams(route.get().query);
  if (value) query.set(name, value);
  else query.delete(name);
  const view = location.hash.split("?")[0] || "#/";
  history.replaceState(null, "", `${view}${query.size > 0 ? `?${query}` : ""}`);
  route.set(parseRoute(location.hash));
}
