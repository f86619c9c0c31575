import type { Project } from "../model/definitions.ts";
import type { Definition } from "../read/definition.ts";
import type { Builder } from "./builder.ts";
import { credentialOf } from "./credential.ts";
import { environmentOf } from "./environment.ts";

const GIT_URL = /^(?:(?:https?|ssh|git|git\+ssh):\/\/\S+|(?:[\w.-]+@)?\w[\w.-]*:[^\s:]\S*)$/;
const LOCAL_PATH = /^(?:file:\/\/)?\//;
/** Matches a password after the user name, or a token in place of the user name. */
const SECRET_IN_URL = /^[\w+]+:\/\/[^/@]*:[^/]*@|^(?:git\+)?https?:\/\/[\w-]{20,}@/i;

export function makeProject(builder: Builder, definition: Definition): Project | undefined {
  const { entry } = definition;
  const refuse = (field: string, why: string): undefined =>
    definition.problem("awx-unsupported", `The project "${entry.name}" ${why}`, field);
  const type = definition.text("scm_type");
  const url = definition.text("scm_url");
  if (type ? type !== "git" : !definition.at("scm_url")?.value) {
    return refuse("scm_type", `is not in git. Give it "scm_type: git" and "scm_url".`);
  }
  if (!url) return definition.missing("scm_url");
  if (SECRET_IN_URL.test(url)) return refuse("scm_url", "has a secret in its URL. Use a source control credential.");
  if (LOCAL_PATH.test(url)) {
    const message = `The project "${entry.name}" is at a local path, which must exist in the job's pod.`;
    definition.problem("awx-assumed", message, "scm_url");
  } else if (!GIT_URL.test(url)) return refuse("scm_url", "needs an https, http, ssh or git URL, or an absolute path.");
  if (definition.reference("signature_validation_credential")) {
    return refuse("signature_validation_credential", "is signed, and millrace does not check signatures.");
  }
  const credential = definition.reference("credential", "scm_credential");
  const project = {
    key: builder.keyOf(entry),
    name: entry.name,
    url,
    branch: definition.text("scm_branch"),
    refspec: definition.text("scm_refspec"),
    trackSubmodules: definition.flag("scm_track_submodules"),
    allowOverride: definition.flag("allow_override", "scm_allow_override"),
    timeout: definition.integer("timeout", "job_timeout"),
    credential: credential && credentialOf(builder, credential, entry, "Source Control"),
    environment: environmentOf(builder, definition, "default_environment"),
  };
  definition.finish();
  return project;
}
