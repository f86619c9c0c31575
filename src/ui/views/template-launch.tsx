import type { TargetedEvent, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Run } from "../../server/schemas/runs.ts";
import type { Question, TemplateDetail } from "../../server/schemas/templates.ts";
import { questionOf } from "../data/answers.ts";
import { post } from "../data/api.ts";
import { setQuery } from "../data/route.ts";
import { runPath, templatePath } from "../data/urls.ts";
import { useWork } from "../parts/action.tsx";
import { Icon } from "../parts/icon.tsx";
import { Questions, readAnswers } from "../parts/questions.tsx";

interface LaunchProps {
  readonly template: TemplateDetail;
  /** This is set once the user has chosen an entrypoint. */
  readonly entrypoint: string | undefined;
}

const VARIABLES: Question = {
  variable: "extra_vars",
  question: "Extra variables",
  description: "A JSON object.",
  type: "textarea",
  required: false,
};

export function LaunchForm({ template, entrypoint }: LaunchProps): VNode {
  const { form, parameters, entrypoints, allowed } = template;
  const [error, setError] = useState("");
  const [isBusy, start] = useWork(setError);
  const questions = form
    ? [...form.survey, ...form.prompts, ...(form.takesVariables ? [VARIABLES] : [])]
    : parameters.map(questionOf);
  const submit = (event: TargetedEvent<HTMLFormElement>): void => {
    event.preventDefault();
    const values = readAnswers(event.currentTarget, questions);
    start(async () => {
      const run = await post<Run>(templatePath(template, "launch"), { values, entrypoint });
      location.hash = runPath(run);
      return `Started ${run.name}.`;
    });
  };
  const hasChoice = allowed.includes("override") && entrypoints.length > (template.entrypoint ? 1 : 0);
  return (
    <form class="body" onSubmit={submit}>
      <Questions of={questions} />
      {questions.length === 0 && <p class="faint">It takes no parameters.</p>}
      {hasChoice && <Entrypoints template={template} entrypoint={entrypoint ?? template.entrypoint} />}
      <p class="error" role="alert">
        {error}
      </p>
      <button type="submit" class="primary" aria-disabled={isBusy}>
        <Icon name={isBusy ? "spin" : "play"} />
        Launch
      </button>
    </form>
  );
}

function Entrypoints({ template, entrypoint = "" }: LaunchProps): VNode {
  return (
    <div class="field">
      <label for="entrypoint">Entrypoint</label>
      <select
        id="entrypoint"
        required
        value={entrypoint}
        onChange={({ currentTarget }) => setQuery("entrypoint", currentTarget.value)}
      >
        {!entrypoint && <option value="">Choose</option>}
        {template.entrypoints.map((name) => (
          <option key={name} value={name}>
            {name}
          </option>
        ))}
      </select>
    </div>
  );
}
