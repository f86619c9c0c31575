export const MAX_FILE_BYTES = 16 * 1024 * 1024;
export const MAX_NESTING = 200;

/** What aliases may add to one file. Their text counts against `MAX_FILE_BYTES`. */
export const MAX_ALIASED_VALUES = 1_000_000;
/** Past its first thousand values, how many a document may have for each one written. kubectl draws the same line. */
export const MAX_ALIAS_GROWTH = 100;

export const MAX_LINKS_IN_PATH = 40;
export const MAX_FOLDER_LINKS = 1000;

export const BUILD_TIME_LIMIT_MS = 60_000;
/** Holds for what a build reads, and for what it prints. */
export const MAX_BUILD_BYTES = 64 * 1024 * 1024;
