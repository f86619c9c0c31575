import type { Fields } from "../../lib/fields.ts";
import { didYouMean } from "../../lib/suggest.ts";
import type { Credential } from "../model/definitions.ts";
import { ENCRYPTED } from "../model/encoding.ts";
import { slugOf } from "../model/names.ts";
import type { Definition, Entry } from "../read/definition.ts";
import { evaluate, scalarText } from "../read/jinja.ts";
import type { Report } from "../read/report.ts";
import { child, isBlank, isMap, itemsOf, keysOf, type Source } from "../read/source.ts";
import { flagOf, listOf, looseNameOf, mapOf, type Reference, textOf } from "../read/values.ts";
import type { Builder } from "./builder.ts";

const USUAL_KEYS: Readonly<Record<string, string>> = {
  ssh: "username, password or ssh_key_data, and become_password if needed",
  scm: "username and password, or ssh_key_data",
};

export function credentialsOf(builder: Builder, definition: Definition): readonly Credential[] {
  const read = (field: string, assumed?: string): Credential[] =>
    definition
      .references(field)
      .flatMap((reference) => credentialOf(builder, reference, definition.entry, assumed) ?? []);
  return [...read("credential"), ...read("credentials"), ...read("vault_credential", "Vault")];
}

/** A credential need not be defined: its name alone says which Secret to read. */
export function credentialOf(
  builder: Builder,
  reference: Reference,
  referrer: Entry,
  assumed?: string,
): Credential | undefined {
  const typeName = looseNameOf(child(reference.source, "credential_type"));
  const found = builder
    .candidates(["credential"], reference, referrer)
    .filter(({ parent }) => !typeName || parent === typeName);
  if (found.length > 0) {
    const entry = builder.pick(["credential"], reference, found);
    return entry && builder.build(entry, makeCredential);
  }
  const name = typeName ?? assumed;
  const type = name === undefined ? undefined : typeOf(builder, { name, source: reference.source }, referrer);
  const credential = newCredential(reference.name, slugOf(reference.name), type, {}, []);
  builder.needSecret(reference.source, secretAdvice(credential, type));
  return credential;
}

function makeCredential(builder: Builder, definition: Definition): Credential | undefined {
  const { entry, report } = definition;
  const reference = definition.reference("credential_type") ?? definition.missing("credential_type");
  const type = reference && typeOf(builder, reference, entry);
  const given = definition.every("inputs").map(evaluate);
  definition.finish();
  if (!type) return undefined;
  const inputs = given.flatMap((map) => keysOf(map).flatMap((key) => inputOf(report, type, key, child(map, key))));
  // Playbooks often fill a credential in later. If its mentions disagree on an input, the Secret must supply it.
  const isKnown = ([key, text]: (typeof inputs)[number]): boolean =>
    text !== undefined && inputs.every(([other, otherText]) => other !== key || otherText === text);
  const known = Object.fromEntries(inputs.filter(isKnown));
  const withheld = inputs.filter((input) => !isKnown(input)).map(([key]) => key);
  const credential = newCredential(entry.name, builder.keyOf(entry), type, known, withheld);
  builder.needSecret(definition.source, secretAdvice(credential, type));
  return credential;
}

/** Returns no pair for an empty input, and a pair without text for one that must come from the Secret. */
function inputOf(
  report: Report,
  type: CredentialType,
  key: string,
  field: Source,
): readonly [string, string | undefined][] {
  const { value, error, secret } = evaluate(field);
  const text = error || secret || value === ENCRYPTED || value === "ASK" ? undefined : scalarText(value);
  if (value === null || text === "") return [];
  if (type.publicInputs.includes(key)) return [[key, text]];
  if (text !== undefined && field.value === value) {
    report.add(
      "awx-plain-secret",
      field,
      `"${key}" is a secret in plain text. It is not copied; take it out of git.`,
      "key",
    );
  }
  return [[key, undefined]];
}

function newCredential(
  name: string,
  $secret: string,
  known: CredentialType | undefined,
  inputs: Fields,
  withheld: readonly string[],
): Credential {
  const { publicInputs: _, required = [], ...type } = known ?? {};
  const needs = [...new Set([...withheld, ...required.filter((key) => !(key in inputs))])];
  return { name, $secret, ...type, inputs, needs, optional: needs.length === 0 && !isBlank(inputs) };
}

function secretAdvice({ name, $secret, needs, optional }: Credential, type: CredentialType | undefined): string {
  const start = `The credential "${name}" ${optional ? "also reads, if it exists," : "needs"} the Secret "${$secret}"`;
  if (needs.length > 0) return `${start} with the key${needs.length > 1 ? "s" : ""} ${needs.join(", ")}.`;
  if (type) return `${start}, with its inputs as keys${type.type in USUAL_KEYS ? `: ${USUAL_KEYS[type.type]}` : ""}.`;
  return `${start}. No file gives its type, so it is a vault credential if the Secret has the key vault_password, and otherwise a machine credential (${USUAL_KEYS.ssh}).`;
}

function typeOf(builder: Builder, reference: Reference, referrer: Entry): CredentialType | undefined {
  const [entry] = builder.candidates(["credential_type"], reference, referrer);
  if (entry) return builder.build(entry, makeType);
  const { name, source } = reference;
  const names = [...BUILT_IN_TYPES.keys(), ...builder.all("credential_type").map((type) => type.name)];
  const message = `The credential type "${name}" is not one that millrace knows. Define it, with its injectors.${didYouMean(name, names)}`;
  return BUILT_IN_TYPES.get(name) ?? builder.report.add("awx-unknown-reference", source, message);
}

function makeType(_: Builder, definition: Definition): CredentialType {
  const { report } = definition;
  const inputs = mapOf(report, definition.at("inputs"));
  const fields = listOf(report, inputs && child(inputs, "fields")).map((field) => ({
    id: textOf(report, child(field, "id")) ?? "",
    isSecret: flagOf(report, child(field, "secret")),
    isFlag: textOf(report, child(field, "type")) === "boolean",
  }));
  const ids = fields.map(({ id }) => id);
  const injectors = mapOf(report, definition.at("injectors"));
  definition.finish("kind", "namespace");
  return {
    type: definition.entry.name,
    publicInputs: fields.filter(({ isSecret }) => !isSecret).map(({ id }) => id),
    required: listOf(report, inputs && child(inputs, "required")).flatMap((id) => textOf(report, id) ?? []),
    flags: fields.filter(({ isFlag }) => isFlag).map(({ id }) => id),
    injectors: injectors && (templatesOf(injectors, ids) as Fields),
  };
}

/** Keeps an injector's Jinja for the credential's inputs, even where its author forgot to escape it. */
function templatesOf(source: Source, inputs: readonly string[]): unknown {
  const { scope } = source;
  const found = evaluate({ ...source, scope: scope && ((name) => (inputs.includes(name) ? "an input" : scope(name))) });
  if (Array.isArray(found.value)) return itemsOf(found).map((item) => templatesOf(item, inputs));
  if (!isMap(found.value)) return scalarText(found.secret ? source.value : found.value) ?? "";
  return Object.fromEntries(keysOf(found).map((key) => [key, templatesOf(child(found, key), inputs)]));
}

interface CredentialType extends Pick<Credential, "flags" | "injectors" | "builtIn"> {
  readonly type: string;
  /** The inputs that may be copied into manifests. Every other input is treated as a secret. */
  readonly publicInputs: readonly string[];
  readonly required: readonly string[];
}

/** Maps each environment variable to Jinja that reads the named input. */
function envOf(prefix: string, variables: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(Object.entries(variables).map(([name, input]) => [prefix + name, `{{ ${input} }}`]));
}

const FILE = "tower.filename";
const LOGIN = { HOST: "host", USERNAME: "username", PASSWORD: "password" };
const CONTROLLER = { ...LOGIN, OAUTH_TOKEN: "oauth_token", VERIFY_SSL: "verify_ssl" };
const SERVER = { publicInputs: ["host", "username"], required: ["host", "username", "password"] };

const CONTROLLER_TYPE: CredentialType = {
  type: "controller",
  publicInputs: ["host", "username", "verify_ssl"],
  required: ["host"],
  flags: ["verify_ssl"],
  injectors: { env: { ...envOf("CONTROLLER_", CONTROLLER), ...envOf("TOWER_", CONTROLLER) } },
};

/** AWX's built-in types, which exports omit. The runner itself handles `ssh`, `scm` and `vault`. */
const BUILT_IN_TYPES: ReadonlyMap<string, CredentialType> = new Map(
  Object.entries<CredentialType>({
    Machine: { type: "ssh", publicInputs: ["username", "become_method", "become_username"], required: [] },
    "Source Control": { type: "scm", publicInputs: ["username"], required: [] },
    Vault: { type: "vault", publicInputs: ["vault_id"], required: ["vault_password"] },
    Network: {
      type: "net",
      publicInputs: ["username", "authorize"],
      required: ["username"],
      flags: ["authorize"],
      injectors: {
        file: { template: "{{ ssh_key_data }}" },
        env: envOf("ANSIBLE_NET_", {
          USERNAME: "username",
          PASSWORD: "password",
          SSH_KEYFILE: FILE,
          AUTHORIZE: "authorize",
          AUTH_PASS: "authorize_password",
        }),
      },
    },
    "Amazon Web Services": {
      type: "aws",
      publicInputs: ["username"],
      required: ["username", "password"],
      injectors: {
        env: envOf("AWS_", {
          ACCESS_KEY_ID: "username",
          SECRET_ACCESS_KEY: "password",
          SECURITY_TOKEN: "security_token",
          SESSION_TOKEN: "security_token",
        }),
      },
    },
    "Microsoft Azure Resource Manager": {
      type: "azure_rm",
      publicInputs: ["subscription", "username", "client", "tenant", "cloud_environment"],
      required: ["subscription"],
      injectors: {
        env: envOf("AZURE_", {
          SUBSCRIPTION_ID: "subscription",
          CLIENT_ID: "client",
          TENANT: "tenant",
          SECRET: "secret",
          AD_USER: "username",
          PASSWORD: "password",
          CLOUD_ENVIRONMENT: "cloud_environment",
        }),
      },
    },
    "Google Compute Engine": {
      type: "gce",
      publicInputs: ["username", "project"],
      required: ["username", "ssh_key_data"],
      injectors: {
        file: {
          template:
            "{{ dict(type='service_account', private_key=ssh_key_data, client_email=username, project_id=project | default(''), token_uri='https://oauth2.googleapis.com/token') | tojson }}",
        },
        env: {
          ...envOf("", { GCE_EMAIL: "username", GCE_PROJECT: "project", GCP_PROJECT: "project" }),
          ...envOf("", {
            GCE_CREDENTIALS_FILE_PATH: FILE,
            GCP_SERVICE_ACCOUNT_FILE: FILE,
            GOOGLE_APPLICATION_CREDENTIALS: FILE,
          }),
          GCP_AUTH_KIND: "serviceaccount",
        },
      },
    },
    "VMware vCenter": {
      type: "vmware",
      ...SERVER,
      injectors: {
        env: {
          ...envOf("VMWARE_", { HOST: "host", USER: "username", PASSWORD: "password" }),
          VMWARE_VALIDATE_CERTS: "False",
        },
      },
    },
    "Red Hat Satellite 6": {
      type: "satellite6",
      ...SERVER,
      injectors: { env: envOf("FOREMAN_", { SERVER: "host", USER: "username", PASSWORD: "password" }) },
    },
    "Red Hat Virtualization": {
      type: "rhv",
      ...SERVER,
      injectors: { env: envOf("OVIRT_", { URL: "host", USERNAME: "username", PASSWORD: "password" }) },
    },
    Insights: {
      type: "insights",
      publicInputs: ["username"],
      required: ["username", "password"],
      injectors: { env: envOf("INSIGHTS_", { USER: "username", PASSWORD: "password" }) },
    },
    "OpenShift or Kubernetes API Bearer Token": {
      type: "kubernetes",
      publicInputs: ["host", "verify_ssl"],
      required: ["host", "bearer_token"],
      flags: ["verify_ssl"],
      injectors: {
        file: { template: "{{ ssl_ca_cert }}" },
        env: envOf("K8S_AUTH_", { HOST: "host", API_KEY: "bearer_token", VERIFY_SSL: "verify_ssl", SSL_CA_CERT: FILE }),
      },
    },
    "Red Hat Ansible Automation Platform": CONTROLLER_TYPE,
    "Ansible Tower": CONTROLLER_TYPE,
  }).map(([name, type]) => [name, { ...type, builtIn: true }]),
);
