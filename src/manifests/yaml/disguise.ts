// kubectl reads four things otherwise than js-yaml: `[-f, -]`, `[chown, me:]`, `"it\'s"`, and a blank line after an
// escaped line break. Each is hidden from the parser behind a Unicode noncharacter, which leaves offsets as they were.

const HIDDEN: Readonly<Record<string, string>> = { "-": "\ufdd0", ":": "\ufdd1", "\\": "\ufdd2" };
const CANDIDATE = /[-:][,\]}]|\\['\r\n]/;
const TO_HIDE = /(?<=[[,\s])-(?=[,\]}])|(?<=[^\s"'\]}]):(?=[,\]}])|\\\\|\\(?='|\r?\n[ \t]*\r?\n)/g;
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
