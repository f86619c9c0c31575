const formats = new Map<string, Intl.DateTimeFormat>();
const accepted = new Set<string>();
const MAX_FORMATS = 1000;

function formatOf(zone: string): Intl.DateTimeFormat {
  let format = formats.get(zone);
  if (!format) {
    format = new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" });
    if (formats.size < MAX_FORMATS) formats.set(zone, format);
  }
  return format;
}

/** `Local` is the controller's zone, which is UTC in Argo's image. */
function isUtc(zone: string): boolean {
  return zone === "" || zone === "UTC" || zone === "Local";
}

// ICU knows these, but they are not in the IANA database that Argo reads.
const ICU_ONLY =
  /^(SystemV\/|(ACT|AET|AGT|ART|AST|BET|BST|CAT|CNT|CST|CTT|EAT|ECT|IET|IST|JST|MIT|NET|NST|PLT|PNT|PRT|PST|SST|VST)$)/;

/** Tells whether Argo can load the zone. Unlike `Intl`, Argo is case-sensitive. */
export function isTimeZone(zone: string): boolean {
  if (isUtc(zone) || accepted.has(zone)) return true;
  if (ICU_ONLY.test(zone) || !zone.split("/").every((part) => /^[A-Z]/.test(part))) return false;
  try {
    const known = formatOf(zone).resolvedOptions().timeZone;
    if (known === zone) accepted.add(zone);
    return known === zone || known.toLowerCase() !== zone.toLowerCase();
  } catch {
    return false;
  }
}

/** Returns the zone's offset from UTC in milliseconds. */
export function offsetAt(zone: string, time: number): number {
  if (isUtc(zone)) return 0;
  const [, sign, hours, minutes] = /GMT([-+])(\d\d):(\d\d)/.exec(formatOf(zone).format(time)) ?? [];
  return sign ? Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 60_000 : 0;
}
