import type { ComponentChildren, VNode } from "preact";
import { useEffect, useId, useRef, useState } from "preact/hooks";
import { asRequestError } from "../data/api.ts";
import { session } from "../data/session.ts";
import { newStore, useStore } from "../data/store.ts";
import { Icon, type IconName } from "./icon.tsx";

interface Toast {
  readonly text: string;
  readonly isBad?: boolean;
}

const toast = newStore<Toast | undefined>(undefined);
// One user's message must not be shown to the next.
session.listeners.add(() => toast.set(undefined));

export function Toasts(): VNode {
  const shown = useStore(toast);
  useEffect(() => {
    const timer = setTimeout(() => toast.set(undefined), shown?.isBad ? 12_000 : 4000);
    return () => clearTimeout(timer);
  }, [shown]);
  return <div role="status">{shown && <p class={`toast ${shown.isBad ? "bad" : "good"}`}>{shown.text}</p>}</div>;
}

/** Runs one piece of work at a time, so that a double click acts once. The work returns a message for the user. */
export function useWork(
  onError: (text: string) => void,
): [isBusy: boolean, start: (work: () => Promise<string>) => void] {
  const [isBusy, setBusy] = useState(false);
  const isStarted = useRef(false);
  const start = async (work: () => Promise<string>): Promise<void> => {
    if (isStarted.current) return;
    setBusy((isStarted.current = true));
    await work().then(
      (text) => toast.set({ text }),
      (error) => onError(asRequestError(error).message),
    );
    setBusy((isStarted.current = false));
  };
  return [isBusy, start];
}

interface ActionProps {
  readonly label: string;
  readonly icon: IconName;
  readonly look?: "primary" | "danger";
  /** If this is set, the user must confirm first. */
  readonly question?: string;
  readonly children?: ComponentChildren;
  act(): Promise<string>;
}

export function Action({ label, icon, look, question, children, act }: ActionProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const [isBusy, start] = useWork((text) => toast.set({ text, isBad: true }));
  const confirm = (): void => {
    dialog.current?.close();
    start(act);
  };
  return (
    <>
      <button
        type="button"
        class={look}
        aria-disabled={isBusy}
        onClick={() => (question ? dialog.current?.showModal() : start(act))}
      >
        <Icon name={isBusy ? "spin" : icon} />
        {label}
      </button>
      {question && (
        <dialog ref={dialog} aria-labelledby={id}>
          <h2 id={id}>{question}</h2>
          <p>{children}</p>
          <div class="row">
            <button type="button" onClick={() => dialog.current?.close()}>
              Not now
            </button>
            <button type="button" class={look ?? "primary"} onClick={confirm}>
              {label}
            </button>
          </div>
        </dialog>
      )}
    </>
  );
}
