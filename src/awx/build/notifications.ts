import type { Notification, NotificationEvent } from "../model/definitions.ts";
import type { Definition } from "../read/definition.ts";
import { type Evaluated, evaluate, scalarText } from "../read/jinja.ts";
import { child, isBlank, keysOf, type Source } from "../read/source.ts";
import type { Builder } from "./builder.ts";

type Target = Omit<Notification, "events">;

const EVENTS: readonly NotificationEvent[] = ["started", "success", "error", "approvals"];
const PUBLIC_HEADERS = /^(?:content-type|accept|user-agent)$/i;

/** Returns a template's notifications, including those of its organization. */
export function notificationsOf(
  builder: Builder,
  template: Definition,
  organization?: Definition,
): readonly Notification[] {
  const found = new Map<string, Notification>();
  const owners = organization ? [template, organization] : [template];
  for (const event of EVENTS) {
    for (const reference of owners.flatMap((owner) => owner.references(`notification_templates_${event}`))) {
      const { name, source } = reference;
      const [entry] = builder.candidates(["notification_template"], reference, template.entry);
      if (!entry)
        builder.report.add(
          "awx-notification",
          source,
          `No file defines the notification "${name}". ${needsTarget(name)}`,
        );
      const target = entry ? builder.build(entry, makeTarget) : { name };
      if (target) found.set(name, { ...target, events: [...new Set([...(found.get(name)?.events ?? []), event])] });
    }
  }
  return [...found.values()];
}

function needsTarget(name: string): string {
  return `It is sent only if the app's "notify" has a target named "${name}".`;
}

function makeTarget(_: Builder, definition: Definition): Target {
  const { name } = definition.entry;
  const written = definition.at("notification_type");
  const type = written && evaluate(written).value;
  const settings = definition.at("notification_configuration");
  definition.finish();
  const explain = (why: string): undefined =>
    definition.problem("awx-notification", `The notification "${name}" ${why}`);
  if (type !== "webhook" && type !== "slack") {
    explain(`is neither a webhook nor Slack. ${needsTarget(name)}`);
    return { name };
  }
  const url = type === "webhook" && settings ? publicUrl(evaluate(settings)) : undefined;
  if (!url) {
    const fallback = `It goes to the target named "${name}" in the app's "notify", or else to the app's ${type} targets.`;
    explain(`has settings that are not copied, since they may be secret. ${fallback}`);
  }
  return { name, type, url };
}

/** Returns a webhook's URL if it only needs a plain POST and nothing in it could be a secret. */
function publicUrl(settings: Source): string | undefined {
  const field = (name: string): Evaluated => evaluate(child(settings, name));
  const { value, error, secret } = field("url");
  const url = error || secret ? "" : (scalarText(value) ?? "");
  const isPlain =
    isBlank(field("password").value) &&
    field("http_method").value !== "PUT" &&
    keysOf(field("headers")).every((header) => PUBLIC_HEADERS.test(header));
  const hasToken = /[?@]|\/\/.*\/[^/]*(?=[\w-]*\d)[\w-]{20}/.test(url);
  return isPlain && !hasToken && /^https?:\/\/\S+$/.test(url) && URL.canParse(url) ? url : undefined;
}
