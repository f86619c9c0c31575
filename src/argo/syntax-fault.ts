/** Why a text is not in one of Argo's small languages, and where in that text. */
export interface SyntaxFault {
  readonly fault: string;
  readonly offset: number;
}

export function isFault(result: object): result is SyntaxFault {
  return "fault" in result;
}
