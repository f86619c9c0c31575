// kubectl takes three things as text that YAML 1.2, and so js-yaml, takes as syntax: `[-f, -]`, `[chown, me:]` and
// `"it\'s"`. Each is hidden from the parser behind a Unicode noncharacter, which leaves every offset as it was.

const HIDDEN: Readonly<Record<string, string>> = { "-": "\ufdd0", ":": "\ufdd1", "\\'": "\ufdd2'" };
const CANDIDATE = /[-:][,\]}]|\\'/;
const TO_HIDE = /(?<=[[,\s])-(?=[,\]}])|(?<=[^\s"'\]}]):(?=[,\]}])|\\[\\']/g;
const DISGUISED = /[\ufdd0-\ufdd2]/;

export function disguise(text: string): string {
  if (!CANDIDATE.test(text) || DISGUISED.test(text)) return text;
  return text.replace(TO_HIDE, (found) => HIDDEN[found] ?? found);
}

export function reveal(scalar: string, quote: string): string {
  return scalar
    .replaceAll("\ufdd0", "-")
    .replaceAll("\ufdd1", ":")
    .replaceAll("\ufdd2", quote === '"' ? "" : "\\");
}
