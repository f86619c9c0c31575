import { rounded } from "./report.ts";
import type { Results } from "./results.ts";

const PANELS = [
  ["first deploy", "First deploy"],
  ["one file changed", "One file changed"],
  ["check", "Check"],
] as const;

const [WIDTH, MARGIN, LABELS, BARS, LINE] = [720, 20, 190, 430, 24];
const COLOURS = { own: "#0f766e", other: "#9ca3af", text: "#1f2937" };

interface Bar {
  readonly name: string;
  readonly seconds: number;
}

/** An SVG of the medians, with one panel for each kind of work. It has a background, so it suits a dark page too. */
export function drawChart(results: Results): string {
  const parts: string[] = [];
  let y = MARGIN - LINE / 2;
  for (const [prefix, title] of PANELS) {
    const bars = barsOf(results, prefix);
    if (bars.length === 0) continue;
    const longest = Math.max(...bars.map(({ seconds }) => seconds));
    parts.push(`<text x="${MARGIN}" y="${(y += LINE)}" font-weight="bold">${title}</text>`);
    for (const bar of bars) parts.push(...draw(bar, (y += LINE), longest));
    y += LINE / 2;
  }
  const size = `width="${WIDTH}" height="${y + MARGIN / 2}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="14" fill="${COLOURS.text}">`,
    "<title>Median seconds of millrace and its peers. Shorter is better.</title>",
    `<rect ${size} rx="6" fill="#fff"/>`,
    ...parts,
    "</svg>\n",
  ].join("\n");
}

function barsOf(results: Results, prefix: string): Bar[] {
  const series = [...results.samples.keys()].filter((name) => name.startsWith(`${prefix}: `));
  const bars = series.map((name) => ({ name: name.slice(prefix.length + 2), seconds: results.median(name) }));
  if (prefix === "one file changed") bars.push({ name: "millrace serve", seconds: results.median("webhook to live") });
  return bars.filter(({ seconds }) => !Number.isNaN(seconds)).sort((one, other) => one.seconds - other.seconds);
}

function draw({ name, seconds }: Bar, y: number, longest: number): string[] {
  const left = MARGIN + LABELS;
  const length = Math.max(2, Math.round((BARS * seconds) / longest));
  const colour = name.startsWith("millrace") ? COLOURS.own : COLOURS.other;
  return [
    `<text x="${left - 10}" y="${y}" text-anchor="end">${name}</text>`,
    `<rect x="${left}" y="${y - 13}" width="${length}" height="16" rx="2" fill="${colour}"/>`,
    `<text x="${left + length + 8}" y="${y}">${rounded(seconds)} s</text>`,
  ];
}
