apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: { name: variables, labels: { team: a } }
spec:
  entrypoint: main
  arguments:
    parameters:
      - { name: data-set, value: a }
      - { name: stamp, value: "{{workflow.nmae}}" } # unknown-variable: Did you mean "name"?
  templates:
    - name: main
      steps:
        - - name: loop
            template: echo
            withItems: [{ a: 1, b: 2 }, { a: 3 }]
            arguments:
              parameters:
                - { name: text, value: "{{item.a}}" }
                - { name: second, value: "{{item.b}}" } # unknown-variable: item 2 has no "b"
          - name: once
            template: echo
            arguments:
              parameters:
                - { name: text, value: "{{item}}" } # unknown-variable: no loop
                - { name: pod, value: "{{pod.name}}" } # unknown-variable: has no pod
                - { name: clour, value: red } # unused-argument: Did you mean "colour"?
          - name: slip
            template: echo
            arguments:
              parameters:
                - { name: txet, value: a } # missing-argument: It passes "txet"
          - { name: a, template: wait, when: "{{workflow.name}} = a" } # when-syntax: "=="
          - { name: b, template: wait, when: "{{workflow.name}} == a and true" } # when-syntax: "&&"
          - { name: c, template: wait, when: "{{workflow.name}} == my-run" } # when-syntax: needs quotes
          - { name: d, template: wait, when: "'{{workflow.name}} == a" } # when-syntax: not closed
          - { name: e, template: wait, when: "{{workflow.name}} in ('a', 'b-c') || !{{=1 > 2}}" }
    - { name: wait, suspend: {} }
    - name: echo
      inputs:
        parameters: [{ name: text }, { name: colour, default: blue }]
      retryStrategy:
        expression: "lastRetry.exitcode == '1'" # unknown-variable: Did you mean "exitCode"?
      script:
        image: python
        source: |
          {{inputs.parameters.text}} {{ workflow.parameters.data-set }} {{workflow.labels.team}} {{pod.name}}
          {{=sprig.upper(workflow.parameters['data-set'])}} {{= inputs.parameters.other ?? 'none'}}
          {{ item }} {{ user.name }} {{ task.name }} {{ input.value }} {{ params.text }} {{ x | default('a') }}
          {{ .Values.image }} {{- end }} {{=<% %>=}} ${{ matrix.os }} {"a": {"b": 1}}
          {{inputs.parameters.txt}} # unknown-variable: Did you mean "text"?
          {{input.parameters.text}} # unknown-variable: Did you mean "inputs.parameters.text"?
          {{workflows.name}} # unknown-variable: Did you mean "workflow.name"?
          {{workflow.parameters.other}} # unknown-variable
          {{workflow.labels.owner}} # undeclared-global
          {{workflow.failures}} # undeclared-global: onExit
          {{steps.loop.outputs.result}} # unknown-variable: Pass the value in
          {{=workflow.parameters.data-set}} # unknown-variable: Write ['data-set']
          {{=1 +}} # expression-syntax: expected a value
          {{=toJSON({a: {b: 1}})}} # expression-syntax: "} }"
          {{=uper('a')}} # doubtful-variable: Did you mean "upper"?
          {{ =1}} # doubtful-variable: Remove the space
          {inputs.parameters.colour} # doubtful-variable
          {{inputs.parameters.colour} # expression-syntax: not closed
