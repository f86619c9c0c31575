import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { App } from "../../server/schemas/apps.ts";
import type { Resource } from "../data/resource.ts";
import { Status } from "./status.tsx";

const RECHECK_MS = 30_000;

/** An app that may be behind git does not show its last success as if it were current. */
export function AppStatus({ app }: { readonly app: App }): VNode {
  const { status, service, stale } = app;
  if (!stale) return <Status status={status} />;
  return (
    <>
      <Status status={service === "absent" ? "no-service" : "git-down"} />
      {status !== "succeeded" && <Status status={status} />}
    </>
  );
}

/** A leader that has gone silent causes no update, so the page has to ask. */
export function useRecheck({ reload }: Resource<unknown>): void {
  useEffect(() => {
    const timer = setInterval(() => document.hidden || reload(), RECHECK_MS);
    return () => clearInterval(timer);
  }, []);
}
