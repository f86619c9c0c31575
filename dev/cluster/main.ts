import { fileURLToPath } from "node:url";
import { interruption, untilAborted } from "./interruption.ts";
import { LocalCluster } from "./local-cluster.ts";

const interrupted = interruption();
const cluster = new LocalCluster(fileURLToPath(new URL("../../.cluster", import.meta.url)), console.error);
try {
  const { complete } = await cluster.start(interrupted);
  await complete;
  console.error(
    `To use it:\n  export KUBECONFIG="${cluster.kubeconfig}" PATH="${cluster.bin}:$PATH"\nCtrl-C stops it.`,
  );
  console.log("ready");
  await untilAborted(cluster.ended);
} catch (error) {
  if (!interrupted.aborted) {
    console.error((cluster.ended.reason ?? error).message);
    process.exitCode = 1;
  }
} finally {
  await cluster.stop();
}
