import { asText, isSet } from "../../argo/definition.ts";
import { type Fields, fieldsAt, isFields, listAt, textAt, valueAt } from "../../lib/fields.ts";
import { words } from "../../lib/lists.ts";
import type { Policy } from "../core/catalogue.ts";
import { quote } from "../core/finding.ts";
import { containersIn, type PodPart, type PodPath } from "./pod.ts";

// These are the Pod Security Standards of Kubernetes 1.37. An unknown value, such as a variable, is refused.

/** What a pod does wrong, before it is known which standard forbids it. */
interface Fault {
  readonly at: PodPath;
  /** This completes a sentence that begins with the pod or container. */
  readonly action: string;
  readonly advice: string;
  /** A setting is missing, rather than wrong. */
  readonly isOmission?: true;
}

export type Violation = Fault & { readonly standard: Policy };

const BASELINE_CAPABILITIES: readonly unknown[] = words(
  "AUDIT_WRITE CHOWN DAC_OVERRIDE FOWNER FSETID KILL MKNOD NET_BIND_SERVICE SETFCAP SETGID SETPCAP SETUID SYS_CHROOT",
);
const SAFE_SYSCTLS = [
  "kernel.shm_rmid_forced",
  ...words(`ip_local_port_range ip_local_reserved_ports ip_unprivileged_port_start ping_group_range tcp_syncookies
    tcp_keepalive_time tcp_keepalive_intvl tcp_keepalive_probes tcp_fin_timeout tcp_rmem tcp_wmem
    tcp_slow_start_after_idle tcp_notsent_lowat`).map((name) => `net.ipv4.${name}`),
];
const RESTRICTED_VOLUMES = words(
  "name configMap csi downwardAPI emptyDir ephemeral image persistentVolumeClaim projected secret",
);
const PROFILES = words("RuntimeDefault Localhost");
const HANDLERS = ["livenessProbe", "readinessProbe", "startupProbe", "lifecycle.postStart", "lifecycle.preStop"];

type Allowed = readonly (readonly [path: readonly string[], values: readonly unknown[]])[];
const allow = (values: readonly unknown[], ...fields: string[]): Allowed =>
  fields.map((field) => [field.split("."), values]);

const BASELINE_CONTEXT: Allowed = [
  ...allow([false], "securityContext.windowsOptions.hostProcess"),
  ...allow(PROFILES, "securityContext.seccompProfile.type", "securityContext.appArmorProfile.type"),
  ...allow(
    words("container_t container_init_t container_kvm_t container_engine_t"),
    "securityContext.seLinuxOptions.type",
  ),
  ...allow([], "securityContext.seLinuxOptions.user", "securityContext.seLinuxOptions.role"),
];
const BASELINE_POD: Allowed = [...BASELINE_CONTEXT, ...allow([false], "hostNetwork", "hostPID", "hostIPC")];
const BASELINE_CONTAINER: Allowed = [
  ...BASELINE_CONTEXT,
  ...allow([false], "securityContext.privileged"),
  ...allow([], ...HANDLERS.flatMap((handler) => [`${handler}.httpGet.host`, `${handler}.tcpSocket.host`])),
];
const DEFAULT_PROC = allow(["Default"], "securityContext.procMount");
const NON_ROOT = allow([true], "securityContext.runAsNonRoot");
const NO_ESCALATION = allow([false], "securityContext.allowPrivilegeEscalation");

export function violationsOf(spec: Fields, policy: Policy = "baseline"): Violation[] {
  const containers = containersIn(spec);
  const standards: Policy[] = policy === "baseline" ? [policy] : ["baseline", policy];
  return standards.flatMap((standard) => {
    const [ofPod, ofContainer] =
      standard === "baseline" ? [baselineOfPod, baselineOfContainer] : [restrictedOfPod, restrictedOfContainer];
    const faults = [...ofPod(spec), ...containers.flatMap((container) => ofContainer(spec, container))];
    return faults.map((fault) => ({ ...fault, standard }));
  });
}

export function violationKey({ at, action }: Violation): string {
  return [...at, action].join("\n");
}

function refuse({ at, fields }: PodPart, allowed: Allowed): Fault[] {
  const faults: Fault[] = [];
  for (const [path, values] of allowed) {
    const value = valueAt(fields, ...path);
    if (!isSet(value) || values.includes(value)) continue;
    const advice = values.length > 0 ? `Set it to ${values.join(" or ")}.` : "Remove it.";
    faults.push({ at: [...at, ...path], action: `sets ${path.join(".")} to ${show(value)}`, advice });
  }
  return faults;
}

function show(value: unknown): string {
  return typeof value === "string" ? quote(value) : typeof value === "object" ? "a map or list" : String(value);
}

function forbid(at: PodPath, action: string, advice = "Remove it."): Fault {
  return { at, action, advice };
}

function baselineOfPod(spec: Fields): Fault[] {
  const sysctls = listAt(spec, "securityContext", "sysctls").map((sysctl) => textAt(sysctl, "name") ?? "");
  const unconfined = Object.entries(fieldsAt(spec, "annotations")).filter(
    ([key, value]) =>
      key.startsWith("container.apparmor.security.beta.kubernetes.io/") &&
      !/^(runtime\/default$|localhost\/|$)/.test(asText(value)),
  );
  return [
    ...refuse({ at: [], fields: spec }, BASELINE_POD),
    ...volumeSources(spec)
      .filter(([, source]) => source === "hostPath")
      .map((at) =>
        forbid(["volumes", ...at], `has the hostPath volume ${quote(at[0])}`, "Use a claim or an emptyDir."),
      ),
    ...sysctls
      .filter((name) => !SAFE_SYSCTLS.includes(name))
      .map((name) => forbid(["securityContext", "sysctls", name], `sets the sysctl ${quote(name)}`)),
    ...unconfined.map(([key]) => forbid(["annotations", key], "turns AppArmor off with an annotation")),
  ];
}

function volumeSources(spec: Fields): (readonly [name: string, source: string])[] {
  return listAt(spec, "volumes")
    .filter(isFields)
    .flatMap((volume) =>
      Object.keys(volume)
        .filter((source) => volume[source] !== null)
        .map((source) => [asText(volume.name), source] as const),
    );
}

function baselineOfContainer(spec: Fields, container: PodPart): Fault[] {
  const hostPorts = listAt(container.fields, "ports").filter((port) => valueAt(port, "hostPort"));
  return [
    ...refuse(container, BASELINE_CONTAINER),
    ...(spec.hostUsers === false ? [] : refuse(container, DEFAULT_PROC)),
    ...addedCapabilities(container, (name) => !BASELINE_CAPABILITIES.includes(name)),
    ...hostPorts.map((port) =>
      forbid([...container.at, "ports", asText(valueAt(port, "containerPort")), "hostPort"], "opens a hostPort"),
    ),
  ];
}

function addedCapabilities({ at, fields }: PodPart, isRefused: (name: unknown) => boolean): Fault[] {
  const path = ["securityContext", "capabilities", "add"];
  return listAt(fields, ...path)
    .filter(isRefused)
    .map((name) => forbid([...at, ...path], `adds the capability ${show(name)}`));
}

function restrictedOfPod(spec: Fields): Fault[] {
  const volumes = volumeSources(spec).filter(
    ([, source]) => source !== "hostPath" && !RESTRICTED_VOLUMES.includes(source),
  );
  return [
    ...asRoot(spec, { at: [], fields: spec }),
    ...volumes.map((at) => forbid(["volumes", ...at], `has the ${at[1]} volume ${quote(at[0])}`, "Use a claim.")),
  ];
}

function asRoot(spec: Fields, holder: PodPart): Fault[] {
  if (spec.hostUsers === false) return [];
  const user = valueAt(holder.fields, "securityContext", "runAsUser");
  const isRoot = isSet(user) && !(typeof user === "number" && user > 0);
  const action = `sets securityContext.runAsUser to ${show(user)}`;
  const root = forbid([...holder.at, "securityContext", "runAsUser"], action, "Use a number above 0.");
  return [...refuse(holder, NON_ROOT), ...(isRoot ? [root] : [])];
}

function restrictedOfContainer(spec: Fields, container: PodPart): Fault[] {
  const isLinux = textAt(spec, "os", "name") !== "windows";
  return [
    ...asRoot(spec, container),
    ...(spec.hostUsers === false ? refuse(container, DEFAULT_PROC) : []),
    ...(isLinux ? refuse(container, NO_ESCALATION) : []),
    ...addedCapabilities(
      container,
      (name) => isLinux && name !== "NET_BIND_SERVICE" && BASELINE_CAPABILITIES.includes(name),
    ),
    // A container without an image is Argo's own, which the controller's configuration must harden.
    ...(container.fields.image ? omissions(spec, container, isLinux) : []),
  ];
}

function omissions(spec: Fields, { at, fields }: PodPart, isLinux: boolean): Fault[] {
  const lacks = (holders: readonly Fields[], ...path: string[]): boolean =>
    holders.every((holder) => !isSet(valueAt(holder, "securityContext", ...path)));
  const dropped = listAt(fields, "securityContext", "capabilities", "drop");
  const wanted: readonly (readonly [boolean, PodPath, string])[] = [
    [spec.hostUsers !== false && lacks([fields, spec], "runAsNonRoot"), ["runAsNonRoot"], "true"],
    [isLinux && lacks([fields, spec], "seccompProfile", "type"), ["seccompProfile", "type"], "RuntimeDefault"],
    [isLinux && lacks([fields], "allowPrivilegeEscalation"), ["allowPrivilegeEscalation"], "false"],
    [isLinux && !dropped.includes("ALL"), ["capabilities", "drop"], "[ALL]"],
  ];
  return wanted
    .filter(([isMissing]) => isMissing)
    .map(([, path, value]) => ({
      at: [...at, "securityContext", ...path],
      action: `runs without ${path.join(".")}: ${value}`,
      advice: 'Add that under "securityContext".',
      isOmission: true,
    }));
}

export function describeHolder([list = "", name = ""]: PodPath): string {
  return /^(init|ephemeral)?containers$/i.test(list) ? `container ${quote(name)}` : "the pod";
}
