import { fileURLToPath } from "node:url";
import { interruption, untilAborted } from "../cluster/interruption.ts";
import { note } from "./narration.ts";
import { showPage, signedInLink } from "./page.ts";
import { scenes, showHowToPush } from "./scenes.ts";
import { Stage } from "./stage.ts";

const args = process.argv.slice(2);
if (args.some((arg) => arg !== "--once")) {
  console.error("Usage: npm run demo [-- --once]");
  process.exit(2);
}

const once = args.length > 0;
const interrupted = interruption();
const stage = new Stage(fileURLToPath(new URL("../../.demo", import.meta.url)), interrupted);
try {
  await stage.open();
  const link = await signedInLink(stage);
  showPage(link);
  for (const scene of scenes) await scene(stage);
  showHowToPush(stage);
  showPage(link);
  if (once) {
    note("Without --once, the demo stays up for that.");
  } else {
    note("Ctrl-C stops everything. The service's log follows.");
    stage.service.followLog(note);
    await untilAborted(stage.signal);
  }
} catch (error) {
  if (!interrupted.aborted) {
    console.error((stage.signal.reason ?? error).message);
    process.exitCode = 1;
  } else if (once) {
    process.exitCode = 130;
  }
} finally {
  await stage.close();
}
