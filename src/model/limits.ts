export const MAX_FILE_BYTES = 16 * 1024 * 1024;
export const MAX_NESTING = 200;

/** The most values that aliases may add to one file. Their text counts against `MAX_FILE_BYTES`. */
export const MAX_ALIASED_VALUES = 1_000_000;
/** The most aliased values per written value, after a document's first thousand. kubectl has the same limit. */
export const MAX_ALIAS_GROWTH = 100;

export const MAX_LINKS_IN_PATH = 40;
export const MAX_FOLDER_LINKS = 1000;

export const BUILD_TIME_LIMIT_MS = 60_000;
/** This limits both the input and the output of a build. */
export const MAX_BUILD_BYTES = 64 * 1024 * 1024;
