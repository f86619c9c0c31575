const clocks = new Map<string, Intl.DateTimeFormat>();
const accepted = new Set<string>();
const MOST_CLOCKS = 1000;

function clockOf(zone: string): Intl.DateTimeFormat {
  let clock = clocks.get(zone);
  if (!clock) {
    clock = new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" });
    if (clocks.size < MOST_CLOCKS) clocks.set(zone, clock);
  }
  return clock;
}

/** `Local` is the controller's zone, which is UTC in Argo's image. */
function isUtc(zone: string): boolean {
  return zone === "" || zone === "UTC" || zone === "Local";
}

// ICU knows these, but they are not in the IANA database that Argo reads.
const ICU_ONLY =
  /^(SystemV\/|(ACT|AET|AGT|ART|AST|BET|BST|CAT|CNT|CST|CTT|EAT|ECT|IET|IST|JST|MIT|NET|NST|PLT|PNT|PRT|PST|SST|VST)$)/;

/** Whether Argo can load the zone. Unlike `Intl`, it minds upper and lower case. */
export function isTimeZone(zone: string): boolean {
  if (isUtc(zone) || accepted.has(zone)) return true;
  if (ICU_ONLY.test(zone) || !zone.split("/").every((part) => /^[A-Z]/.test(part))) return false;
  try {
    const known = clockOf(zone).resolvedOptions().timeZone;
    if (known === zone) accepted.add(zone);
    return known === zone || known.toLowerCase() !== zone.toLowerCase();
  } catch {
    return false;
  }
}

/** How many milliseconds the zone's clocks are ahead of UTC at a moment. */
export function offsetAt(zone: string, time: number): number {
  if (isUtc(zone)) return 0;
  const [, sign, hours, minutes] = /GMT([-+])(\d\d):(\d\d)/.exec(clockOf(zone).format(time)) ?? [];
  return sign ? Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 60_000 : 0;
}
