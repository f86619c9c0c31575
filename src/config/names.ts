import { z } from "zod";

const LABEL = "[a-z0-9](?:[a-z0-9-]*[a-z0-9])?";
const ENDS = "and start and end with a letter or digit";

export const namespaceSchema = z
  .string()
  .max(63)
  .regex(new RegExp(`^${LABEL}$`), `must hold only lower-case letters, digits and "-", ${ENDS}`);

export const objectNameSchema = z
  .string()
  .max(253)
  .regex(new RegExp(`^${LABEL}(?:\\.${LABEL})*$`), `must hold only lower-case letters, digits, "-" and ".", ${ENDS}`);
