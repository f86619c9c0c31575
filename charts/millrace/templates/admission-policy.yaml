{{- if .Values.admissionPolicy.enabled }}
{{- $name := printf "%s.%s.millrace.dev" .Release.Name .Release.Namespace }}
{{- $namespaces := .Values.admissionPolicy.namespaces | default (include "millrace.namespaces" . | fromJsonArray) | default (list .Release.Namespace) }}
{{- $listed := dict "key" "kubernetes.io/metadata.name" "operator" "In" "values" $namespaces }}
{{- $scope := dict "namespaceSelector" (dict "matchExpressions" (list $listed)) }}
{{- $identity := dict "root" . "name" $name "namespace" false -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
{{ include "millrace.metadata" $identity }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [argoproj.io]
        apiVersions: ["*"]
        resources: [workflows, cronworkflows]
        operations: [CREATE, UPDATE]
  variables:
    - name: isRun
      expression: request.kind.kind == 'Workflow'
    - name: isNew
      expression: request.operation == 'CREATE'
    - name: old
      expression: "variables.isNew ? dyn({}) : dyn(oldObject)"
    - name: spec
      expression: "(variables.isRun ? dyn(object).?spec : dyn(object).?spec.?workflowSpec).orValue({})"
    - name: oldSpec
      expression: "(variables.isRun ? variables.old.?spec : variables.old.?spec.?workflowSpec).orValue({})"
    - name: hasTemplate
      expression: variables.spec.?workflowTemplateRef.orValue(null) != null
    - name: keepsTemplate
      expression: variables.spec.?workflowTemplateRef == variables.oldSpec.?workflowTemplateRef
    # A list of what is allowed, so that fields of later Argo releases are refused too.
    # What an object already had may stay, or Argo could not finish the runs that began before the policy.
    - name: overrides
      expression: >-
        variables.spec.filter(key,
          !(key in ['activeDeadlineSeconds', 'archiveLogs', 'arguments', 'artifactGC', 'entrypoint', 'metrics', 'podGC',
            'priority', 'shutdown', 'suspend', 'ttlStrategy', 'volumeClaimGC', 'workflowMetadata', 'workflowTemplateRef'])
          && !(variables.keepsTemplate && variables.spec[?key] == variables.oldSpec[?key]))
        + variables.spec.?artifactGC.orValue({}).filter(key,
          !(key in ['strategy', 'forceFinalizerRemoval'])
          && !(variables.keepsTemplate && variables.spec.artifactGC[?key] == variables.oldSpec.?artifactGC[?key])
        ).map(key, 'artifactGC.' + key)
    # Whoever may write a Workflow may write its status, where Argo keeps its copy of the template.
    - name: status
      expression: dyn(object).?status.orValue({})
    - name: oldStatus
      expression: variables.old.?status.orValue({})
    - name: stored
      expression: variables.status.?storedWorkflowTemplateSpec.orValue({})
    - name: oldStored
      expression: variables.oldStatus.?storedWorkflowTemplateSpec.orValue({})
    - name: keepsCopies
      expression: >-
        has(variables.status.storedWorkflowTemplateSpec) == has(variables.oldStatus.storedWorkflowTemplateSpec)
        && [variables.stored, variables.oldStored].all(copy, dyn(copy).all(key,
          key in ['shutdown', 'arguments'] || variables.stored[?key] == variables.oldStored[?key]))
        && (variables.isNew || variables.status.?storedTemplates == variables.oldStatus.?storedTemplates)
        && variables.status.?artifactRepositoryRef == variables.oldStatus.?artifactRepositoryRef
        && variables.status.?persistentVolumeClaims.orValue([]).all(volume,
          volume.all(key, key in ['name', 'persistentVolumeClaim']))
  validations:
    - expression: "!variables.hasTemplate || size(variables.overrides) == 0"
      messageExpression: >-
        'A run may not override its template. Set this in the template instead: ' + variables.overrides.join(', ')
      message: A run may not override its template.
    - expression: "!variables.isRun || variables.isNew || variables.keepsTemplate"
      message: A run's workflowTemplateRef may not change.
    # Argo's controller is known by its right to create pods. Nobody who has that gains anything by an override.
    - expression: >-
        !variables.isRun || !variables.hasTemplate || variables.keepsCopies
        || (!variables.isNew
          && authorizer.group('').resource('pods').namespace(request.namespace).check('create').allowed())
      message: Only Argo may write the templates, volumes and artifact repository in a run's status.
    {{- if .Values.admissionPolicy.requireTemplate }}
    - expression: >-
        variables.hasTemplate || (!variables.isNew && variables.keepsTemplate && variables.spec.all(key,
          key in ['shutdown', 'suspend'] || variables.spec[?key] == variables.oldSpec[?key]))
      message: A run needs a workflowTemplateRef in this namespace.
    {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
{{ include "millrace.metadata" $identity }}
spec:
  policyName: {{ quote $name }}
  validationActions: [Deny]
  matchResources: {{ toJson $scope }}
{{- if semverCompare ">=1.36-0" .Capabilities.KubeVersion.Version }}
---
# Argo's own clients send copies of the templates with a new run, so these cannot be refused, and Argo would trust
# altered ones. Without them it reads the real templates.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
{{ include "millrace.metadata" $identity }}
spec:
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - {apiGroups: [argoproj.io], apiVersions: ["*"], resources: [workflows], operations: [CREATE]}
  matchConditions:
    - name: brings-copies
      expression: dyn(object).?spec.?workflowTemplateRef.hasValue() && dyn(object).?status.?storedTemplates.hasValue()
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: "[JSONPatch{op: 'remove', path: '/status/storedTemplates'}]"
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
{{ include "millrace.metadata" $identity }}
spec:
  policyName: {{ quote $name }}
  matchResources: {{ toJson $scope }}
{{- end }}
{{- end }}
