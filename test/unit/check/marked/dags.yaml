apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: { name: dags }
spec:
  arguments:
    parameters: [{ name: goal, value: nowhere }]
  templates:
    - name: conditions
      dag:
        target: "{{workflow.parameters.goal}}" # unknown-task: "nowhere"
        tasks:
          - { name: fetch, template: work }
          - { name: fine, template: work, depends: "(fetch.Failed || fetch.Errored) && !fetch.Skipped" }
          - { name: b, template: work, depends: "fetch &&" } # depends-syntax: ends
          - { name: c, template: work, depends: "fetch and fine" } # depends-syntax: && or ||
          - { name: d, template: work, depends: fetch.Suceeded } # depends-syntax: Did you mean "Succeeded"?
          - { name: e, template: work, depends: fetch.AllFailed } # depends-syntax: loops
          - { name: f, template: work, depends: fecth } # unknown-task: Did you mean "fetch"?
          - { name: g, template: work, dependencies: [fetch] } # conflicting-fields
          - { name: h, template: work, continueOn: { failed: true } } # conflicting-fields
          - { name: 1st, template: work } # invalid-name: digit
          - { name: in, template: work } # invalid-name: keyword
          - { name: i, template: work, depends: in && j } # dependency-cycle: i -> j -> i
          - { name: j, template: work, depends: i }
    - name: order
      dag:
        tasks:
          - { name: a, template: work }
          - { name: b, template: work, dependencies: [a] }
          - { name: c, template: work, dependencies: [b], when: "{{tasks.a.outputs.result}} == yes" }
          - { name: d, template: work, when: "{{tasks.a.outputs.result}} == yes" } # not-an-ancestor
          - { name: e, template: work, withParam: "{{=tasks['a'].outputs.result}}" } # not-an-ancestor
          - name: f
            template: work
            hooks:
              done: { template: work, expression: "tasks.f.status == 'Succeeded'" }
    - name: groups
      steps:
        - - { name: a, template: work }
          - { name: b, template: work, when: "{{steps.a.status}} == Failed" } # not-an-ancestor: same time
        - - { name: c, template: work, when: "{{tasks.a.status}} == Failed" } # unknown-variable: Begin it with "steps"
          - { name: d, template: work, when: "{{steps.a.outputs.parameters.row}} > 1" } # unknown-variable: "rows"
          - { name: e, template: work, when: "'{{steps.a.ip}}' != ''" } # unknown-variable: daemon
    - name: work
      container: { image: alpine }
      outputs:
        parameters: [{ name: rows, valueFrom: { path: /rows } }]
