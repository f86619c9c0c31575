import type { Injectors } from "../model/definitions.ts";

export interface CredentialType {
  readonly type: string;
  /** The inputs that may be copied into manifests. Every other input is treated as a secret. */
  readonly publicInputs: readonly string[];
  readonly required: readonly string[];
  readonly flags?: readonly string[];
  readonly injectors?: Injectors;
  readonly builtIn?: boolean;
}

/** Maps each environment variable to Jinja that reads the named input. */
function inputs(variables: Readonly<Record<string, string>>, prefix = ""): Record<string, string> {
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
  injectors: { env: { ...inputs(CONTROLLER, "CONTROLLER_"), ...inputs(CONTROLLER, "TOWER_") } },
};

/** AWX's built-in types, which exports omit. The runner itself handles `ssh`, `scm` and `vault`. */
export const BUILT_IN_TYPES: ReadonlyMap<string, CredentialType> = new Map(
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
        env: inputs(
          {
            USERNAME: "username",
            PASSWORD: "password",
            SSH_KEYFILE: FILE,
            AUTHORIZE: "authorize",
            AUTH_PASS: "authorize_password",
          },
          "ANSIBLE_NET_",
        ),
      },
    },
    "Amazon Web Services": {
      type: "aws",
      publicInputs: ["username"],
      required: ["username", "password"],
      injectors: {
        env: inputs(
          {
            ACCESS_KEY_ID: "username",
            SECRET_ACCESS_KEY: "password",
            SECURITY_TOKEN: "security_token",
            SESSION_TOKEN: "security_token",
          },
          "AWS_",
        ),
      },
    },
    "Microsoft Azure Resource Manager": {
      type: "azure_rm",
      publicInputs: ["subscription", "username", "client", "tenant", "cloud_environment"],
      required: ["subscription"],
      injectors: {
        env: inputs(
          {
            SUBSCRIPTION_ID: "subscription",
            CLIENT_ID: "client",
            TENANT: "tenant",
            SECRET: "secret",
            AD_USER: "username",
            PASSWORD: "password",
            CLOUD_ENVIRONMENT: "cloud_environment",
          },
          "AZURE_",
        ),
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
          ...inputs({ GCE_EMAIL: "username", GCE_PROJECT: "project", GCP_PROJECT: "project" }),
          ...inputs({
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
          ...inputs({ HOST: "host", USER: "username", PASSWORD: "password" }, "VMWARE_"),
          VMWARE_VALIDATE_CERTS: "False",
        },
      },
    },
    "Red Hat Satellite 6": {
      type: "satellite6",
      ...SERVER,
      injectors: { env: inputs({ SERVER: "host", USER: "username", PASSWORD: "password" }, "FOREMAN_") },
    },
    "Red Hat Virtualization": {
      type: "rhv",
      ...SERVER,
      injectors: { env: inputs({ URL: "host", USERNAME: "username", PASSWORD: "password" }, "OVIRT_") },
    },
    Insights: {
      type: "insights",
      publicInputs: ["username"],
      required: ["username", "password"],
      injectors: { env: inputs({ USER: "username", PASSWORD: "password" }, "INSIGHTS_") },
    },
    "OpenShift or Kubernetes API Bearer Token": {
      type: "kubernetes",
      publicInputs: ["host", "verify_ssl"],
      required: ["host", "bearer_token"],
      flags: ["verify_ssl"],
      injectors: {
        file: { template: "{{ ssl_ca_cert }}" },
        env: inputs(
          { HOST: "host", API_KEY: "bearer_token", VERIFY_SSL: "verify_ssl", SSL_CA_CERT: FILE },
          "K8S_AUTH_",
        ),
      },
    },
    "Red Hat Ansible Automation Platform": CONTROLLER_TYPE,
    "Ansible Tower": CONTROLLER_TYPE,
  }).map(([name, type]) => [name, { ...type, builtIn: true }]),
);
