import { container } from "./commit.ts";

export const hardPod = { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } };
export const hardContainer = { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } };

/** A spec that meets the restricted standard, until its spec, template or container is changed. */
export const hardened = ({ spec = {}, template = {}, main = {}, context = {} } = {}) => ({
  entrypoint: "main",
  securityContext: hardPod,
  templates: [
    {
      name: "main",
      container: { ...container, securityContext: { ...hardContainer, ...context }, ...main },
      ...template,
    },
  ],
  ...spec,
});

const patch = (value) => ({ podSpecPatch: JSON.stringify(value) });
const patchMain = (securityContext) => patch({ containers: [{ name: "main", securityContext }] });
const volume = (source) => ({ volumes: [{ name: "data", ...source }] });
const mount = { volumeMounts: [{ name: "data", mountPath: "/data" }] };
const hostPath = volume({ hostPath: { path: "/tmp" } });
const privileged = { privileged: true, allowPrivilegeEscalation: true };
const helper = (securityContext) => [{ name: "helper", ...container, securityContext }];
const apparmor = { annotations: { "container.apparmor.security.beta.kubernetes.io/main": "unconfined" } };

/** Each with the strictest standard that its pod meets. */
export const PODS = [
  ["nothing changed", "restricted", {}],
  ["a harmless patch", "restricted", { spec: patch({ containers: [{ name: "main", workingDir: "/tmp" }] }) }],
  ["an unmounted hostPath", "restricted", { spec: hostPath }],
  [
    "a hostPath hidden by the template's volume",
    "restricted",
    { spec: hostPath, template: volume({ emptyDir: {} }), main: mount },
  ],
  [
    "a patch undone by the template's",
    "restricted",
    { spec: patch({ hostPID: true }), template: patch({ hostPID: false }) },
  ],
  ["a field deleted by a patch", "restricted", { spec: { hostNetwork: true }, template: patch({ hostNetwork: null }) }],
  [
    "a sidecar deleted by a patch",
    "restricted",
    { template: { sidecars: helper(privileged), ...patch({ containers: [{ name: "helper", $patch: "delete" }] }) } },
  ],
  ["hardening added by a patch", "restricted", { main: { securityContext: {} }, spec: patchMain(hardContainer) }],
  [
    "hardening from the defaults",
    "restricted",
    { main: { securityContext: {} }, spec: { templateDefaults: { container: { securityContext: hardContainer } } } },
  ],
  [
    "a safe sysctl",
    "restricted",
    { spec: { securityContext: { ...hardPod, sysctls: [{ name: "net.ipv4.tcp_syncookies", value: "1" }] } } },
  ],
  ["root in a user namespace", "restricted", { context: { runAsUser: 0 }, spec: patch({ hostUsers: false }) }],
  ["root", "baseline", { context: { runAsUser: 0 } }],
  ["a template's context in place of the spec's", "baseline", { template: { securityContext: { fsGroup: 1 } } }],
  ["hardening replaced by a patch", "baseline", { spec: patchMain({ $patch: "replace", runAsUser: 1 }) }],
  ["a plain sidecar", "baseline", { template: { sidecars: helper({}) } }],
  ["a default capability", "baseline", { context: { capabilities: { drop: ["ALL"], add: ["CHOWN"] } } }],
  ["an NFS volume", "baseline", { spec: volume({ nfs: { server: "files", path: "/" } }), main: mount }],
  ["a privileged container", "none", { context: privileged }],
  ["a privileged init container", "none", { template: { initContainers: helper(privileged) } }],
  ["a privileged sidecar in the defaults", "none", { spec: { templateDefaults: { sidecars: helper(privileged) } } }],
  [
    "Argo's own container made privileged",
    "none",
    { spec: patch({ containers: [{ name: "wait", securityContext: privileged }] }) },
  ],
  ["the host's network", "none", { spec: { hostNetwork: true } }],
  ["YAML 1.1 in a patch", "none", { template: { podSpecPatch: "hostPID: yes" } }],
  ["another case in a patch", "none", { template: patch({ HOSTIPC: true }) }],
  ["a patch in the defaults", "none", { spec: { templateDefaults: patch({ hostPID: true }) } }],
  ["a hostPath", "none", { spec: hostPath, main: mount }],
  ["a hostPath in a patch", "none", { spec: patch(hostPath) }],
  ["a host port", "none", { main: { ports: [{ containerPort: 80, hostPort: 80 }] } }],
  ["a probe of another host", "none", { main: { livenessProbe: { tcpSocket: { host: "127.0.0.1", port: 1 } } } }],
  ["SYS_ADMIN", "none", { template: patchMain({ capabilities: { add: ["SYS_ADMIN"] } }) }],
  ["no seccomp", "none", { context: { seccompProfile: { type: "Unconfined" } } }],
  ["no AppArmor", "none", { spec: { podMetadata: apparmor } }],
  ["an SELinux type", "none", { context: { seLinuxOptions: { type: "spc_t" } } }],
  [
    "an unsafe sysctl",
    "none",
    { spec: { securityContext: { ...hardPod, sysctls: [{ name: "kernel.msgmax", value: "1" }] } } },
  ],
];
