import { read } from "../api/endpoint.ts";
import { userSchema } from "../schemas/common.ts";

export const userEndpoint = read(
  { id: "getUser", path: "/me", summary: "Whom the token stands for", response: userSchema },
  async ({ user }) => user,
);
