import type { ComponentChildren, VNode } from "preact";
import type { RequestError } from "../data/api.ts";
import type { Resource } from "../data/resource.ts";
import { Icon, type IconName } from "./icon.tsx";
import type { Tone } from "./status.tsx";

interface TextProps {
  readonly title: string;
  readonly children?: ComponentChildren;
}

export function Empty({ icon, title, children }: TextProps & { readonly icon: IconName }): VNode {
  return (
    <div class="empty">
      <Icon name={icon} />
      <h2>{title}</h2>
      <p>{children}</p>
    </div>
  );
}

export function Notice({ tone, title, children }: TextProps & { readonly tone: Tone }): VNode {
  return (
    <div class={`notice ${tone}`}>
      <Icon name={tone === "idle" ? "dash" : "warn"} />
      <div>
        <strong>{title}</strong>
        {children && <div>{children}</div>}
      </div>
    </div>
  );
}

const TITLES: Readonly<Record<number, string>> = { 400: "Not found", 403: "Not allowed", 404: "Not found" };

export function Failed({ failure, retry }: { readonly failure: RequestError; retry(): void }): VNode {
  return (
    <div class="card" role="alert">
      <Empty icon={failure.status === 403 ? "lock" : "warn"} title={TITLES[failure.status] ?? "Something went wrong"}>
        {failure.message}
        <button type="button" onClick={retry}>
          Try again
        </button>
      </Empty>
    </div>
  );
}

interface LoadedProps<Data> {
  readonly from: Resource<Data>;
  children(data: Data): ComponentChildren;
}

export function Loaded<Data>({ from: { data, failure, reload }, children }: LoadedProps<Data>): VNode {
  if (data === undefined) {
    return failure ? (
      <Failed failure={failure} retry={reload} />
    ) : (
      <div class="loading" role="status" aria-label="Loading" />
    );
  }
  return (
    <>
      {failure && (
        <Notice tone="warn" title="This may be out of date">
          {failure.message}
        </Notice>
      )}
      {children(data)}
    </>
  );
}

/** Says that a list is truncated or incomplete. */
export function ListLimits({
  of,
  noun,
}: {
  readonly of: { more: boolean; partial: boolean };
  readonly noun: string;
}): VNode {
  return (
    <>
      {of.more && <p class="faint">There are more {noun}. Narrow the list to see them.</p>}
      {of.partial && (
        <Notice tone="warn" title={`Some ${noun} may be missing`}>
          The service could not read all of them from the cluster.
        </Notice>
      )}
    </>
  );
}
