import type { VNode } from "preact";
import { useId } from "preact/hooks";
import type { Question } from "../../server/schemas/templates.ts";
import { answersTo, defaultOf } from "../data/answers.ts";

// A field is named by its index, because a name such as "submit" would hide that member of the form.

export function Questions({ of }: { readonly of: readonly Question[] }): VNode {
  return (
    <>
      {of.map((question, index) => (
        <Field key={question.variable} question={question} name={`q${index}`} />
      ))}
    </>
  );
}

export function readAnswers(form: HTMLFormElement, questions: readonly Question[]): Record<string, unknown> {
  const data = new FormData(form);
  return answersTo(questions, (index) => data.getAll(`q${index}`).map(String));
}

interface FieldProps {
  readonly question: Question;
  readonly name: string;
}

function Field({ question, name }: FieldProps): VNode {
  const id = useId();
  const { type, description, required, choices = [] } = question;
  const mark = (
    <span class="faint" aria-hidden="true">
      {" required"}
    </span>
  );
  const label = [question.question, required && mark];
  const help = description && <small id={`${id}-help`}>{description}</small>;
  if (type !== "multiselect") {
    return (
      <div class="field">
        <label for={id}>{label} </label>
        <Control question={question} name={name} id={id} />
        {help}
      </div>
    );
  }
  return (
    <fieldset class="field">
      <legend>{label} </legend>
      <div class="row">
        {choices.map(String).map((choice) => (
          <label key={choice} class="choice">
            <input type="checkbox" name={name} value={choice} defaultChecked={defaultOf(question).includes(choice)} />
            {choice}
          </label>
        ))}
      </div>
      {help}
    </fieldset>
  );
}

function Control({ question, name, id }: FieldProps & { readonly id: string }): VNode {
  const { type, required, min, max, description } = question;
  const [preset] = defaultOf(question);
  const shared = { id, name, required, "aria-describedby": description && `${id}-help` };
  if (type === "multiplechoice") return <select {...shared}>{optionsOf(question, preset)}</select>;
  if (type === "integer" || type === "float") {
    return (
      <input {...shared} type="number" min={min} max={max} step={type === "float" ? "any" : 1} defaultValue={preset} />
    );
  }
  if (type === "password") {
    const hasDefault = question.default !== undefined;
    const placeholder = hasDefault ? "The stored password" : undefined;
    return (
      <input
        {...shared}
        type="password"
        required={required && !hasDefault}
        placeholder={placeholder}
        autocomplete="off"
      />
    );
  }
  const typed = { ...shared, minLength: min, defaultValue: preset, spellcheck: false };
  return type === "textarea" ? <textarea {...typed} rows={3} /> : <input {...typed} type="text" />;
}

function optionsOf(question: Question, preset = ""): VNode[] {
  const choices = (question.choices ?? []).map(String);
  return (choices.includes(preset) ? choices : [preset, ...choices]).map((choice) => (
    <option key={choice} value={choice} selected={choice === preset}>
      {choice || "Choose"}
    </option>
  ));
}
