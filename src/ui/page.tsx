import type { VNode } from "preact";
import { useErrorBoundary, useLayoutEffect, useRef } from "preact/hooks";
import { RequestError } from "./data/api.ts";
import { shortUser } from "./data/format.ts";
import { connection, useLiveEvents } from "./data/live.ts";
import { anyRun, useResource } from "./data/resource.ts";
import { route } from "./data/route.ts";
import { session, signOut } from "./data/session.ts";
import { useStore } from "./data/store.ts";
import type { Route } from "./data/urls.ts";
import { Toasts } from "./parts/action.tsx";
import { SECTIONS } from "./parts/frame.tsx";
import { Icon } from "./parts/icon.tsx";
import { Empty, Failed } from "./parts/states.tsx";
import { AppView } from "./views/app.tsx";
import { type Inbox, InboxView } from "./views/approvals.tsx";
import { AppsView } from "./views/apps.tsx";
import { RunView } from "./views/run.tsx";
import { RunsView } from "./views/runs.tsx";
import { SignIn } from "./views/sign-in.tsx";
import { TemplateView } from "./views/template.tsx";
import { TemplatesView } from "./views/templates.tsx";

const THEME_KEY = "millrace-theme";
const CONNECTIONS = { connecting: ["idle", "Connecting"], live: ["good", "Live"], lost: ["bad", "Reconnecting"] };

export function Page(): VNode {
  const { token, notice } = useStore(session);
  // The key resets all state, so that the next user sees nothing of the last one's.
  return token ? <SignedIn key={token} /> : <SignIn notice={notice} />;
}

function SignedIn(): VNode {
  useLiveEvents();
  const here = useStore(route);
  const inbox: Inbox = useResource("/approvals", anyRun);
  const place = here.path.slice(0, 3).join("/");
  const main = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [place]);
  useLayoutEffect(() => {
    addEventListener("keydown", focusSearch);
    return () => removeEventListener("keydown", focusSearch);
  }, []);
  return (
    <>
      <TopBar section={here.path[0] ?? "apps"} waiting={inbox.data?.approvals.length ?? 0} />
      <main ref={main} tabIndex={-1}>
        <View key={place} here={here} inbox={inbox} />
      </main>
      <Toasts />
    </>
  );
}

function TopBar({ section, waiting }: { readonly section: string; readonly waiting: number }): VNode {
  const user = useResource<{ name: string }>("/me", ({ app, run }) => !app && !run).data?.name ?? "";
  const [tone, state] = CONNECTIONS[useStore(connection)];
  return (
    <header class="top">
      <a class="brand" href="#/apps">
        millrace
      </a>
      <nav aria-label="Sections">
        {Object.entries(SECTIONS).map(([path, label]) => (
          <a key={path} href={`#/${path}`} aria-current={path === section ? "page" : undefined}>
            {label} {path === "approvals" && waiting > 0 && <span class="count">{waiting}</span>}
          </a>
        ))}
      </nav>
      <span class={`pulse ${tone}`} role="status">
        {state}
      </span>
      <span class="user clipped" title={user}>
        {shortUser(user)}
      </span>
      <button type="button" class="quiet" title="Light or dark" aria-label="Light or dark" onClick={toggleTheme}>
        <Icon name="theme" />
      </button>
      <button type="button" class="quiet" title="Sign out" aria-label="Sign out" onClick={signOut}>
        <Icon name="leave" />
      </button>
    </header>
  );
}

function View({ here, inbox }: { readonly here: Route; readonly inbox: Inbox }): VNode {
  const [crash, recover] = useErrorBoundary();
  if (crash) return <Failed failure={new RequestError(0, "This view cannot be drawn.")} retry={recover} />;
  const { path, query } = here;
  const [section = "apps", namespace, name, tab] = path;
  const id = namespace && name ? { namespace, name } : undefined;
  const kind = query.get("kind") ?? "WorkflowTemplate";
  switch (section) {
    case "apps":
      return id ? <AppView id={id} tab={tab ?? "objects"} /> : <AppsView />;
    case "runs":
      return id ? (
        <RunView id={id} uid={query.get("uid") ?? undefined} stepId={query.get("step") ?? undefined} />
      ) : (
        <RunsView />
      );
    case "templates":
      return id ? <TemplateView key={kind} id={{ ...id, kind }} /> : <TemplatesView />;
    case "approvals":
      return <InboxView inbox={inbox} />;
    default:
      return (
        <Empty icon="warn" title="There is no such page">
          <a href="#/apps">Go to the apps</a>
        </Empty>
      );
  }
}

export function applyTheme(): void {
  document.documentElement.style.colorScheme = localStorage.getItem(THEME_KEY) ?? "";
}

/** Switches to the theme that the system does not prefer. Switching back follows the system again. */
function toggleTheme(): void {
  const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  if (localStorage.getItem(THEME_KEY) === other) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, other);
  applyTheme();
}

function focusSearch(event: KeyboardEvent): void {
  const field = document.querySelector<HTMLElement>("input[type=search]");
  if (event.key !== "/" || !field || document.activeElement?.matches("input, textarea, select")) return;
  event.preventDefault();
  field.focus();
}
