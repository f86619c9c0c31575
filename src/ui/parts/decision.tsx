import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import type { Input } from "../../server/schemas/runs.ts";
import { questionOf } from "../data/answers.ts";
import { post } from "../data/api.ts";
import { type Named, runPath } from "../data/urls.ts";
import { useWork } from "./action.tsx";
import { Icon } from "./icon.tsx";
import { Questions, readAnswers } from "./questions.tsx";

interface DecisionProps {
  readonly run: Named;
  readonly node: string;
  readonly inputs: readonly Input[];
  readonly mayApprove: boolean;
}

export function Decision({ run, node, inputs, mayApprove }: DecisionProps): VNode {
  const form = useRef<HTMLFormElement>(null);
  const [error, setError] = useState("");
  const [comment, setComment] = useState("");
  const [isBusy, start] = useWork(setError);
  if (!mayApprove) return <p class="body faint">You may not approve or deny this step.</p>;

  const questions = inputs.map(questionOf);
  const decide = (verb: "approve" | "deny"): void => {
    if (!form.current || (verb === "approve" && !form.current.reportValidity())) return;
    const outputs = verb === "approve" ? readAnswers(form.current, questions) : {};
    start(async () => {
      await post(runPath(run, verb), { node, outputs, comment: comment || undefined });
      return `${verb === "approve" ? "Approved" : "Denied"} ${node}.`;
    });
  };
  // Enter in a field must not decide.
  return (
    <form ref={form} class="body" onSubmit={(event) => event.preventDefault()}>
      <Questions of={questions} />
      <div class="row">
        <input
          type="text"
          class="grows"
          aria-label="Comment"
          placeholder="Comment (optional)"
          value={comment}
          onInput={({ currentTarget }) => setComment(currentTarget.value)}
        />
        <button type="button" class="danger" aria-disabled={isBusy} onClick={() => decide("deny")}>
          <Icon name="cross" />
          Deny
        </button>
        <button type="button" class="primary" aria-disabled={isBusy} onClick={() => decide("approve")}>
          <Icon name="done" />
          Approve
        </button>
      </div>
      <p class="error" role="alert">
        {error}
      </p>
    </form>
  );
}
