import { z } from "zod";

export const awxSchema = z.strictObject({
  /** For jobs whose definitions name no execution environment. */
  image: z.string().min(1).optional(),
  /** The account that the jobs' pods run as. Argo needs it to create and patch `workflowtaskresults`. */
  serviceAccount: z.string().min(1).optional(),
  /** 0 is for images that work only as root, and gives up the `restricted` standard. */
  runAsUser: z.int().min(0).optional(),
  /** Values for Jinja in the definitions. They beat the vars files. */
  vars: z.record(z.string(), z.json()).optional(),
});

/** Every key is optional, so `{}` is the default. */
export type AwxOptions = Readonly<z.infer<typeof awxSchema>>;
