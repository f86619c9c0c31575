/** A value from a file, with the characters that stood for it: `1.10` is the number 1.1, but not that text. */
export class Written {
  readonly value: unknown;
  readonly text: string;

  constructor(value: unknown, text: string) {
    this.value = value;
    this.text = text;
  }
}
