import { readFile } from "node:fs/promises";
import { z } from "zod";

export type SecretRef = { readonly env: string } | { readonly file: string };

const HOW = "give {env: NAME} or {file: PATH}; a secret is never written in the configuration";

export const secretSchema: z.ZodType<SecretRef> = z
  .strictObject(
    {
      env: z
        .string()
        .regex(/^[A-Za-z_][A-Za-z0-9_.-]*$/, "must be the name of an environment variable, with no $")
        .optional(),
      file: z
        .string()
        .regex(/^[^\n\0]+$/, "must be the path of a file")
        .optional(),
    },
    { error: (issue) => (issue.code === "invalid_type" ? HOW : undefined) },
  )
  .transform(({ env, file }, context): SecretRef => {
    if (env !== undefined && file === undefined) return { env };
    if (file !== undefined && env === undefined) return { file };
    context.addIssue({ code: "custom", message: "give either env or file" });
    return z.NEVER;
  });

/** Reads at each use, so that a rotated secret needs no restart. */
export async function readSecret(ref: SecretRef): Promise<string> {
  const place = "env" in ref ? `environment variable ${ref.env}` : `secret file ${ref.file}`;
  const text = "env" in ref ? process.env[ref.env] : await readSecretFile(ref.file);
  if (text === undefined) throw new Error(`The ${place} is not set.`);
  const secret = text.replace(/[\r\n]+$/, "");
  if (secret.trim() === "") throw new Error(`The ${place} is empty.`);
  return secret;
}

async function readSecretFile(file: string): Promise<string> {
  try {
    return new TextDecoder().decode(await readFile(file));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(`The secret file ${file} ${code === "ENOENT" ? "does not exist" : `cannot be read (${code})`}.`);
  }
}
