/** Ctrl-C or SIGTERM ended the command. Exits with status 130. */
export class Interrupted extends Error {}
