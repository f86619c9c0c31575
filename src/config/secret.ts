import { readFile } from "node:fs/promises";
import { z } from "zod";
import { CodedError, systemCodeOf } from "../lib/errors.ts";
import { decodeText } from "../yaml/decode.ts";

export type SecretRef = { readonly env: string } | { readonly file: string };

const SECRET_MESSAGE = "must be {env: NAME} or {file: PATH}; a secret is never written in the configuration";

/** Errors name the variable, so what looks like a pasted GitHub token is refused. */
const VARIABLE_NAME = /^(?!gh[pousr]_[A-Za-z\d]{20}|github_pat_\w{20})[A-Za-z_]\w*$/;

export const secretSchema: z.ZodType<SecretRef> = z
  .strictObject(
    {
      env: z
        .string()
        .regex(VARIABLE_NAME, "must be the name of an environment variable, not its value, and with no $")
        .optional(),
      file: z
        .string()
        .regex(/^[^\n\0]+$/, "must be the path of a file")
        .optional(),
    },
    { error: (issue) => (issue.input === undefined ? undefined : SECRET_MESSAGE) },
  )
  .transform(({ env, file }, context): SecretRef => {
    if (env !== undefined && file === undefined) return { env };
    if (file !== undefined && env === undefined) return { file };
    context.addIssue({ code: "custom", message: "must have either env or file" });
    return z.NEVER;
  });

/** Reads the secret anew on each call, so that a rotated secret needs no restart. */
export async function readSecret(ref: SecretRef): Promise<string> {
  const place = "env" in ref ? `environment variable ${ref.env}` : `secret file ${ref.file}`;
  const text = "env" in ref ? process.env[ref.env] : await readSecretFile(ref.file);
  if (text === undefined) throw new CodedError("secret-missing", `The ${place} is not set.`);
  const secret = text.replace(/[\r\n]+$/, "");
  if (secret.trim() === "") throw new CodedError("secret-missing", `The ${place} is empty.`);
  return secret;
}

async function readSecretFile(file: string): Promise<string> {
  try {
    return decodeText(await readFile(file), file);
  } catch (error) {
    const code = systemCodeOf(error);
    const reason = code === "ENOENT" ? "does not exist" : `cannot be read (${code ?? "it is not text"})`;
    // A decoding error is left out as the cause, because it may carry a line of the file.
    throw new CodedError("secret-unreadable", `The secret file ${file} ${reason}.`, { cause: code && error });
  }
}
