// Undoes a fault of `npm install --global GIT_URL` (https://github.com/npm/cli/issues/3692). To prepare its temporary
// clone, npm runs itself there, still in global mode, which turns the package's folder into a link to the clone. The
// package would be unpacked through the link and deleted with the clone. `bundleDependencies` keeps npm from filling
// that folder any earlier.
import { existsSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { basename, join } from "node:path";

const {
  npm_config_global_prefix: prefix = "",
  npm_package_name: name = "",
  _PACOTE_NO_PREPARE_: isInner,
} = process.env;
const clone = realpathSync(new URL("..", import.meta.url));
const folder = join(prefix, "lib/node_modules", name);

// The inner npm still needs its link. The outer one runs this script again, just before it unpacks.
if (!isInner && basename(clone).startsWith("git-clone") && existsSync(folder) && realpathSync(folder) === clone) {
  unlinkSync(folder);
  mkdirSync(folder);
}
