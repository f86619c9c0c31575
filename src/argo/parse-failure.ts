/** Says why a text is not valid in one of Argo's small languages. */
export interface ParseFailure {
  readonly reason: string;
}

export function isFailure(result: object): result is ParseFailure {
  return "reason" in result;
}

const MAX_LENGTH = 256 * 1024;

/** No condition or expression that works is this long, so the parsers need not cope with one. */
export function checkLength(text: string): ParseFailure | undefined {
  return text.length > MAX_LENGTH ? { reason: "it is over the limit of 256 KB" } : undefined;
}
