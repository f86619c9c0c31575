// The build replaces this file with a bundle: the library's 900 modules take half a second to load one by one.
export { KubeConfig } from "@kubernetes/client-node/dist/config.js";
