const QUANTITY = /^([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(n|u|m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$/;
const DECIMAL = ["n", "u", "m", "", "k", "M", "G", "T", "P"];
const BINARY = ["", "Ki", "Mi", "Gi", "Ti", "Pi"];

/** Parses a quantity such as `500m` or `1Gi`. Returns NaN, which equals nothing, for anything else. */
export function quantity(value: unknown): number {
  const [, digits, suffix = ""] = QUANTITY.exec(String(value)) ?? [];
  const scale = suffix.endsWith("i") ? 1024 ** BINARY.indexOf(suffix) : 1000 ** (DECIMAL.indexOf(suffix) - 3);
  return Number((Number(digits) * scale).toPrecision(15));
}
