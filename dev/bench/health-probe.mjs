// Asks a URL again and again, on a new connection each time as the kubelet does, and prints each wait in seconds.
// A process of its own, or the time in which the benchmark sends webhooks and serves git would count as waiting.
import { once } from "node:events";
import { get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

const PAUSE_MS = 10;

for (const url = process.argv[2]; ; await sleep(PAUSE_MS)) {
  const started = performance.now();
  const [response] = await once(get(url, { agent: false }), "response");
  await once(response.resume(), "end");
  if (response.statusCode !== 200) throw new Error(`${url} answered ${response.statusCode}.`);
  console.log((performance.now() - started) / 1000);
}
