import type { Dialect } from "./dialect.ts";

// Most manifests keep to a small part of YAML, which is read here in a third of the parser's time. At the first thing
// outside it the whole text goes to the parser, so every fault and every subtle form is still the parser's to judge.

const LONGEST_TEXT = 256 * 1024;
const DEEPEST = 40;
/** Tabs, carriage returns, controls, and what some readers take for a line break or a mark. */
const UNUSUAL = /[^\n -~\u00a1-\u2027\u202a-\ud7ff]/;

const KEY = /[A-Za-z_][\w./-]{0,300}(?=:[ \n])/y;
const DASH = /- +(?=[^ \n#])/y;
const LINE_END = /(?: +#.*| *)\n(?: *(?:#.*)?\n)* */y;
const PLAIN = /-{0,2}[^\s\-?:,[\]{}#&*!|>'"%@`](?:[^ \n:]+|:(?![ \n])| +(?![ \n#]))*/y;
const FLOW_PLAIN = /-{0,2}[\w./][\w./=+-]*/y;
const QUOTED = /"(?:[^"\\\n]|\\["\\n])*"|'(?:[^'\n]|'')*'/y;
const LITERAL_START = /\|-?\n +(?=[^ \n])/y;
const COMMA = /, */y;
const SPACES = / */y;

const UNREAD = Symbol("unread");

type Pairs = Record<string, unknown>;

/** The map that a text holds, or undefined if that takes the parser. */
export function readByShortcut(text: string, dialect: Dialect): Pairs | undefined {
  if (text.length > LONGEST_TEXT || !text.endsWith("\n") || UNUSUAL.test(text)) return undefined;
  try {
    return new Shortcut(`\n${text}`, dialect).document();
  } catch (error) {
    if (error === UNREAD) return undefined;
    throw error;
  }
}

class Shortcut {
  readonly #text: string;
  readonly #dialect: Dialect;
  #at = 0;
  #lineStart = 0;

  constructor(text: string, dialect: Dialect) {
    this.#text = text;
    this.#dialect = dialect;
  }

  document(): Pairs {
    need(this.#nextLine() && this.#column() === 0);
    return this.#map(0);
  }

  /** Less than any column at the end of the text. */
  #column(): number {
    return this.#at < this.#text.length ? this.#at - this.#lineStart : -1;
  }

  #sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    return pattern.test(this.#text);
  }

  #skip(pattern: RegExp): boolean {
    if (!this.#sees(pattern)) return false;
    this.#at = pattern.lastIndex;
    return true;
  }

  #take(pattern: RegExp): string {
    const start = this.#at;
    need(this.#skip(pattern));
    return this.#text.slice(start, this.#at);
  }

  /** Goes to the next content, if the rest of this line has none. */
  #nextLine(): boolean {
    if (!this.#skip(LINE_END)) return false;
    this.#lineStart = this.#text.lastIndexOf("\n", this.#at - 1) + 1;
    return true;
  }

  #key(pairs: Pairs): string {
    const key = this.#take(KEY);
    need(!(key in pairs) && this.#dialect.plain(key) === key);
    this.#at++;
    return key;
  }

  #map(depth: number): Pairs {
    const column = this.#column();
    const pairs: Pairs = {};
    need(depth < DEEPEST);
    do {
      const key = this.#key(pairs);
      pairs[key] = this.#nextLine() ? this.#valueBelow(column, depth + 1) : this.#valueInLine(column, depth + 1);
    } while (this.#column() === column);
    need(this.#column() < column);
    return pairs;
  }

  #list(depth: number): unknown[] {
    const column = this.#column();
    const items: unknown[] = [];
    need(depth < DEEPEST);
    while (this.#column() === column && this.#skip(DASH)) {
      if (this.#sees(KEY)) items.push(this.#map(depth + 1));
      else items.push(this.#sees(DASH) ? this.#list(depth + 1) : this.#valueInLine(column, depth + 1));
    }
    need(this.#column() <= column);
    return items;
  }

  #valueBelow(keyColumn: number, depth: number): unknown {
    if (this.#column() >= keyColumn && this.#sees(DASH)) return this.#list(depth);
    return this.#column() > keyColumn ? this.#map(depth) : null;
  }

  #valueInLine(ownerColumn: number, depth: number): unknown {
    this.#skip(SPACES);
    const value = this.#text[this.#at] === "|" ? this.#literal(ownerColumn) : this.#flowValue(PLAIN, depth);
    need(this.#nextLine());
    return value;
  }

  #flowValue(plain: RegExp, depth: number): unknown {
    const first = this.#text[this.#at];
    if (first === '"') return JSON.parse(this.#take(QUOTED));
    if (first === "'") return this.#take(QUOTED).slice(1, -1).replaceAll("''", "'");
    if (first === "[" || first === "{") return this.#flowCollection(first === "[" ? [] : {}, depth);
    const value = this.#dialect.plain(this.#take(plain));
    need(typeof value !== "number" || Number.isFinite(value));
    return value;
  }

  #flowCollection(into: unknown[] | Pairs, depth: number): unknown {
    const closer = Array.isArray(into) ? "]" : "}";
    need(depth < DEEPEST);
    this.#at++;
    for (let isFirst = true; this.#skip(SPACES) && this.#text[this.#at] !== closer; isFirst = false) {
      need(isFirst || this.#skip(COMMA));
      const key = Array.isArray(into) ? into.length : this.#key(into);
      this.#skip(SPACES);
      (into as Pairs)[key] = this.#flowValue(FLOW_PLAIN, depth + 1);
    }
    this.#at++;
    return into;
  }

  /** Stops before the line break that ends its last line. */
  #literal(ownerColumn: number): string {
    const [header = "", indentation = ""] = this.#take(LITERAL_START).split("\n");
    need(indentation.length > ownerColumn);
    const start = this.#at;
    this.#skip(new RegExp(`.*(?:\n+${indentation}.+)*`, "y"));
    // Whether a line of spaces alone is content depends on how many there are.
    need(!this.#sees(/\n+ +\n/y));
    const lines = this.#text.slice(start, this.#at).replaceAll(`\n${indentation}`, "\n");
    return header === "|" ? `${lines}\n` : lines;
  }
}

function need(condition: boolean): void {
  if (!condition) throw UNREAD;
}
