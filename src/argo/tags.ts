/** `{{name}}` or `{{=expression}}` in a text. */
export interface Tag {
  /** The text includes the braces. */
  readonly text: string;
  readonly offset: number;
  /** The body has no braces. An unclosed tag runs to the end of the text. */
  readonly body: string;
  readonly closed: boolean;
}

/** As in Argo, a tag ends at the first `}}`, whatever it holds. */
export function tagsIn(text: string): Tag[] {
  const tags: Tag[] = [];
  for (let offset = text.indexOf("{{"); offset >= 0; ) {
    const end = text.indexOf("}}", offset + 2);
    if (end < 0) return [...tags, { text: text.slice(offset), offset, body: text.slice(offset + 2), closed: false }];
    tags.push({ text: text.slice(offset, end + 2), offset, body: text.slice(offset + 2, end), closed: true });
    offset = text.indexOf("{{", end + 2);
  }
  return tags;
}

export function hasTag(value: unknown): boolean {
  return typeof value === "string" && value.includes("{{");
}

export function replaceTags(text: string, replacement: (tag: Tag) => string): string {
  let result = "";
  let done = 0;
  for (const tag of tagsIn(text).filter(({ closed }) => closed)) {
    result += text.slice(done, tag.offset) + replacement(tag);
    done = tag.offset + tag.text.length;
  }
  return result + text.slice(done);
}
