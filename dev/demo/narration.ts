import colours from "picocolors";

export const heading = (text: string): void => console.log(`\n${colours.bold(text)}`);
export const say = (text: string): void => console.log(text.trimEnd().replace(/^(?=.)/gm, "  "));
export const done = (text: string): void => say(`${colours.green("✓")} ${text}`);
export const note = (text: string): void => say(colours.dim(text.trimEnd()));
export const showCommand = (text: string): void => say(colours.cyan(`$ ${text}`));
