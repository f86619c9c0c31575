import { randomBytes } from "node:crypto";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";

export const runLabel = "test.millrace.dev/run";

/** The global setup makes this folder and removes it at the end. */
const runFolder = () => process.env.MILLRACE_TEST_FOLDER ?? tmpdir();

export const uniqueName = (prefix: string) => `${prefix}-${randomBytes(4).toString("hex")}`;

export const scratchPath = (prefix: string) => join(runFolder(), uniqueName(prefix));

/** Marks what is to be deleted from an existing cluster when the test run ends. */
export const runLabels = () => ({ [runLabel]: basename(runFolder()) });
