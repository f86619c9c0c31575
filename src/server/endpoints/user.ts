import { reading } from "../api/endpoint.ts";
import { userSchema } from "../schemas/common.ts";

export const userEndpoint = reading(
  { id: "getUser", path: "/me", summary: "Whom the token stands for", answer: userSchema },
  async ({ user }) => user,
);
