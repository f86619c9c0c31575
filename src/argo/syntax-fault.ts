/** Why a text is not in one of Argo's small languages. */
export interface SyntaxFault {
  readonly fault: string;
}

export function isFault(result: object): result is SyntaxFault {
  return "fault" in result;
}

const LONGEST_TEXT = 256 * 1024;

/** No condition or expression that works is this long, so the parsers need not cope with one. */
export function lengthFault(text: string): SyntaxFault | undefined {
  return text.length > LONGEST_TEXT ? { fault: "it is over the limit of 256 KB" } : undefined;
}
