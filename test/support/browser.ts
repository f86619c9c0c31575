import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { chromium } from "playwright-core";

const run = promisify(execFile);
const NAMES = ["chromium", "chromium-browser", "google-chrome"];
const HOW =
  'The tests of the web page need Chromium. Install it with "apt-get install chromium" or "npx playwright-core install chromium", or set MILLRACE_TEST_CHROMIUM to its path.';

function findChromium() {
  const onPath = (process.env.PATH ?? "").split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  return process.env.MILLRACE_TEST_CHROMIUM ?? [...onPath, chromium.executablePath()].find(existsSync);
}

/** Only as root on a system with apt, as in a container: tests ask for no password. */
async function installChromium() {
  if (process.getuid?.() !== 0 || !existsSync("/usr/bin/apt-get")) return undefined;
  console.error("Installing Chromium with apt-get.");
  const options = { env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" }, maxBuffer: 1 << 26 };
  const apt = (...args) => run("apt-get", ["-o", "DPkg::Lock::Timeout=120", "-y", ...args], options);
  const install = () => apt("install", "--no-install-recommends", "chromium");
  await install()
    .catch(() => apt("update").then(install))
    .catch((error) => console.error(error.stderr));
  return findChromium();
}

export async function launchBrowser() {
  const executablePath = findChromium() ?? (await installChromium());
  if (!executablePath) throw Object.assign(new Error(HOW), { stack: "" });
  return chromium.launch({ executablePath });
}

/** A page with storage of its own. `faults` gathers crashes, breaches of the content policy and foreign requests. */
export async function openPage(browser, url, options = {}) {
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    reducedMotion: "reduce",
    ...options,
  });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource"))
      faults.push(message.text());
  });
  page.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(`request: ${request.url()}`);
  });
  await page.goto(url);
  return { page, faults };
}
