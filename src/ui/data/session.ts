import { newStore } from "./store.ts";

interface Session {
  readonly token?: string;
  /** The reason why the last session ended. */
  readonly notice?: string;
}

const KEY = "millrace-token";
const tabs = new BroadcastChannel(`millrace ${location.pathname}`);

/** The token lasts as long as a tab does, and is never written where it would outlive the browser. */
export const session = newStore<Session>({ token: sessionStorage.getItem(KEY) ?? undefined });

export function signIn(token: string): void {
  sessionStorage.setItem(KEY, token);
  session.set({ token });
}

export function endSession(notice?: string): void {
  sessionStorage.removeItem(KEY);
  session.set({ notice });
}

export function signOut(): void {
  endSession();
  tabs.postMessage({ signedOut: true });
}

/** Lets a new tab, such as one opened from a notification, take the token of an open tab. */
export function shareSession(): void {
  tabs.onmessage = ({ data }: MessageEvent<{ wanted?: true; token?: string; signedOut?: true }>) => {
    const { token, notice } = session.get();
    if (data.signedOut) endSession();
    if (data.wanted && token) tabs.postMessage({ token });
    if (data.token && !token && !notice) signIn(data.token);
  };
  if (!session.get().token) tabs.postMessage({ wanted: true });
}
