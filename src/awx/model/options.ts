import { z } from "zod";

export const awxSchema = z.strictObject({
  /** The image for jobs whose definitions name no execution environment. */
  image: z.string().min(1).optional(),
  /** The account that the jobs' pods run as. Argo needs it to create and patch `workflowtaskresults`. */
  serviceAccount: z.string().min(1).optional(),
  /** User 0 is for images that work only as root. It does not meet the `restricted` Pod Security Standard. */
  runAsUser: z.int().min(0).optional(),
  /** Values for Jinja in the definitions. They override the vars files. */
  vars: z.record(z.string(), z.json()).optional(),
});

export type AwxOptions = Readonly<z.infer<typeof awxSchema>>;
