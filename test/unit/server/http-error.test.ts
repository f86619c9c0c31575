import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { setDebugSink } from "../../../src/lib/debug.ts";
import { asHttpError, logFailedRequest } from "../../../src/server/http/http-error.ts";

test("an unexpected error is hidden from the caller, and its causes are logged at debug level", () => {
  const [logged, debugLines] = [[], []];
  setDebugSink((_message, fields) => debugLines.push(fields));
  onTestFinished(() => setDebugSink(undefined));
  const error = new TypeError("outer", { cause: new RangeError("inner") });
  const message = "The request failed. The service's log says why.";
  expect(asHttpError(error)).toMatchObject({ status: 500, message, cause: error });

  logFailedRequest(pino({}, { write: (line) => logged.push(JSON.parse(line)) }), error);
  expect(logged).toMatchObject([{ msg: "a request failed", cause: "outer" }]);
  expect(debugLines).toEqual([
    { causes: expect.arrayContaining(["TypeError: outer", "Caused by: RangeError: inner"]) },
  ]);
});
