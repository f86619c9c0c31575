apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: Fields # invalid-name: lower-case
  label: { a: b } # unknown-field: Did you mean "labels"?
  labels:
    team: data platform # invalid-value: at most 63
spec:
  entrypoint: main
  podPriority: 3 # unknown-field: podPriorityClassName
  parallelism: 0 # invalid-value: at least 1
  parameters: [] # unknown-field: belongs under "arguments"
  arguments:
    parameters:
      - { name: number, value: 3 }
      - { name: map, value: { a: b } } # wrong-type: must be text, but is a map
      - { name: list, value: [a] } # wrong-type: but is a list
  templatse: # unknown-field: Did you mean "templates"?
    - name: main
      steps:
        - - name: a
            template: wrok # unknown-template: Did you mean "work"?
          - name: b
            inline:
              container:
                image: alpine
                comand: [ls] # unknown-field: Did you mean "command"?
                resources: { requests: { cpu: 0.5 } }
    - name: flat
      steps:
        - { name: a, template: work } # wrong-type: "- -"
    - name: work
      retryStrategy: { retryPolicy: Onfailure } # invalid-value: Did you mean "OnFailure"?
      container:
        image: alpine
        args: # empty-field
        outputs: {} # unknown-field: one level further out
        env:
          - { name: PIN, value: 1234 } # wrong-type: Put it in quotes
        ports:
          - containerPort: 80
          - { containerPort: 80, protocol: TCP } # duplicate-name
        resources:
          limits:
            memory: 1GB # invalid-value: quantity
            cpu: "{{workflow.parameters.number}}" # invalid-value: podSpecPatch
        securityContext: { runAsUser: "1000" } # wrong-type: without quotes
---
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTempalte # unknown-kind: Did you mean "WorkflowTemplate"?
metadata: { name: kind }
---
apiVersion: argoproj.io/v1 # unknown-kind: argoproj.io/v1alpha1
kind: CronWorkflow
metadata: { name: version }
---
apiVersion: v1
kind: Configmap # unknown-kind: Did you mean "ConfigMap"?
metadata: { name: settings }
---
{ apiVersion: argoproj.io/v1alpha1, kind: Sensor, metadata: { name: other-argo }, spec: {} }
---
{ apiVersion: tinkerbell.org/v1alpha1, kind: Workflow, metadata: { name: other-project }, spec: {} }
---
{ apiVersion: v1, kind: ConfigMap, metadata: { name: twice } }
---
{ apiVersion: v1, kind: ConfigMap, metadata: { name: twice } } # duplicate-object: app.yaml:65
---
{ apiVersion: v1, kind: ConfigMap, metadata: { name: twice, namespace: elsewhere } }
---
{ apiVersion: argoproj.io/v1alpha1, kind: WorkflowTemplate, metadata: { name: empty } } # missing-field: "spec"
