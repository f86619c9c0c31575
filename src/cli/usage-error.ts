/** The command line itself is wrong. Exits with status 2. */
export class UsageError extends Error {}
