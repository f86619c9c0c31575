apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: { name: build-small }
spec:
  entrypoint: main
  templates:
    - { name: main, suspend: {} }
---
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: { name: router }
spec:
  entrypoint: main
  arguments:
    parameters: [{ name: flavour, value: build-small }, { name: typo, value: build-smal }]
  templates:
    - name: main
      inputs: { parameters: [{ name: flavour }] }
      steps:
        - - name: in-entrypoint
            templateRef: { name: "{{inputs.parameters.flavour}}", template: main }
          - name: pick
            template: pick
            arguments: { parameters: [{ name: flavour, value: build-small }, { name: part, value: main }] }
    - name: pick
      inputs: { parameters: [{ name: flavour }, { name: part }] }
      steps:
        - - name: fixed
            templateRef: { name: "{{inputs.parameters.flavour}}", template: main } # unknown-template: Pass "template" as an input
          - name: expression
            templateRef: { name: "{{=inputs.parameters.flavour}}", template: main } # unknown-template
          - name: both
            templateRef: { name: "{{inputs.parameters.flavour}}", template: "{{inputs.parameters.part}}" }
            hooks:
              exit: { templateRef: { name: "{{inputs.parameters.flavour}}", template: main } }
          - name: global
            templateRef: { name: "{{workflow.parameters.flavour}}", template: main }
          - name: misspelt
            templateRef: { name: "{{workflow.parameters.typo}}", template: main } # external-template: Did you mean "build-small"?
          - name: item
            templateRef: { name: "build-{{item}}", template: main } # external-template: "build-large"
            withItems: [small, large]
          - name: late
            templateRef: { name: "{{=item}}", template: main } # unknown-template: Use a plain variable
            withItems: [build-small]
    - name: child
      resource:
        action: create
        manifest: |
          apiVersion: argoproj.io/v1alpha1
          kind: Workflow
          metadata: { generateName: {{workflow.name}}- }
          spec: { workflowTemplateRef: { name: for-child } } # external-template: "for-child"
---
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: { name: library }
spec:
  templates:
    - name: started
      inputs: { parameters: [{ name: flavour, value: build-small }] }
      steps: [[{ name: a, templateRef: { name: "{{inputs.parameters.flavour}}", template: main } }]]
    - name: called
      inputs: { parameters: [{ name: flavour, value: build-small }] }
      steps: [[{ name: a, templateRef: { name: "{{inputs.parameters.flavour}}", template: main } }]] # unknown-template
    - name: unused
      inputs: { parameters: [{ name: flavour, value: build-small }] }
      steps: [[{ name: a, templateRef: { name: "{{inputs.parameters.flavour}}", template: main } }]] # doubtful-value
---
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: { name: starter }
spec: { entrypoint: started, workflowTemplateRef: { name: library } }
---
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: { name: caller }
spec:
  entrypoint: main
  templates:
    - { name: main, steps: [[{ name: a, templateRef: { name: library, template: called } }]] }
---
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: { name: variable-base }
spec:
  arguments: { parameters: [{ name: flavour, value: build-small }] }
  workflowTemplateRef: { name: "{{workflow.parameters.flavour}}" } # unknown-template: fills in no variable
---
apiVersion: argoproj.io/v1alpha1
kind: WorkflowEventBinding
metadata: { name: on-push }
spec:
  event: { selector: "true" }
  submit:
    workflowTemplateRef: { name: biuld-small } # external-template: Did you mean "build-small"?
---
apiVersion: argoproj.io/v1alpha1
kind: Sensor
metadata: { name: on-upload }
spec:
  triggers:
    - template:
        argoWorkflow:
          args: [-p, size=1]
          source:
            resource:
              apiVersion: argoproj.io/v1alpha1
              kind: Workflow
              spec:
                workflowTemplateRef: { name: for-sensor } # external-template: "for-sensor"
    - template:
        argoWorkflow:
          parameters: [{ src: { dataKey: body.name }, dest: spec.workflowTemplateRef.name }]
          source:
            resource: { apiVersion: argoproj.io/v1alpha1, kind: Workflow, spec: { workflowTemplateRef: { name: tbd } } }
