import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { signIn } from "../data/session.ts";

export function SignIn({ notice }: { readonly notice: string | undefined }): VNode {
  const [token, setToken] = useState("");
  const submit = (event: Event): void => {
    event.preventDefault();
    signIn(token.replace(/^\s*Bearer |\s/gi, ""));
  };
  return (
    <main class="welcome">
      <form class="card body" onSubmit={submit}>
        <h1 class="brand">millrace</h1>
        <div class="field">
          <label for="token">Kubernetes token</label>
          <input
            id="token"
            type="password"
            autocomplete="off"
            required
            value={token}
            onInput={({ currentTarget }) => setToken(currentTarget.value)}
          />
          <small>
            The cluster decides what it may see and do. For a service account, run{" "}
            <code>kubectl create token NAME</code>.
          </small>
        </div>
        <p class="error" role="alert">
          {notice}
        </p>
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
