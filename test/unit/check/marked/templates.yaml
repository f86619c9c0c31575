apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: { generateName: templates- }
spec:
  entrypoint: mian # unknown-template: Did you mean "main"?
  onExit: tidy # unknown-template: exit handler
  hooks:
    running: { template: main } # missing-field: "expression"
    exit: { template: gone } # unknown-template: Hook "exit"
  podGC:
    deleteDelayDuration: 1d # invalid-value: largest unit is h
    labelSelector:
      matchExpressions:
        - { key: a, operator: In } # missing-field: "values"
  volumeClaimTemplates:
    - metadata: { name: work }
      spec: { accessModes: [ReadWrite], resources: { requests: { storage: 1Gi } } } # invalid-value
  templates:
    - name: main
      timeout: 1h # misplaced-field
      steps:
        - - name: a
            template: box
            onExit: nothing # unknown-template
          - name: a # duplicate-name
            template: box
          - name: b_c # invalid-name
            template: box
          - { name: idle } # missing-field: runs nothing
          - name: loops
            template: box
            withItems: [1]
            withParam: "[1]" # conflicting-fields
          - { name: words, template: box, withParam: "a, b" } # invalid-value: JSON list
          - { name: endless, template: box, withSequence: { start: 1 } } # missing-field: "count" or "end"
    - name: again # endless-recursion
      steps: [[{ name: a, template: again }]]
    - { name: nothing-to-do } # template-type
    - name: both
      container: { image: alpine }
      script: { image: alpine, source: ls } # template-type
    - name: box
      parallelism: 2 # misplaced-field
      retryStrategy: { limit: three } # invalid-value: whole number
      container:
        image: alpine
        imagePullPolicy: always # invalid-value: Did you mean "Always"?
        env:
          - name: A
            value: a
            valueFrom: { secretKeyRef: { name: s, key: k } } # conflicting-fields
        resources:
          requests: { memory: 2Gi, cpu: 1000m } # doubtful-value: above its limit
          limits: { memory: 2G, cpu: 1 }
      sidecars:
        - { name: wait, image: alpine } # duplicate-name: Argo adds
        - { name: bare } # missing-field: "image"
    - name: set
      containerSet:
        containers: # missing-field: "main"
          - { name: a, image: alpine, dependencies: [b] } # dependency-cycle: a -> b -> a
          - { name: b, image: alpine, dependencies: [a] }
          - { name: c, image: alpine, dependencies: [d] } # unknown-task
      outputs:
        parameters:
          - { name: out, valueFrom: { parameter: x } } # missing-field: valueFrom.path
        artifacts:
          - { name: lost } # missing-field: "path"
          - { name: up, path: /tmp/../etc } # invalid-value: ".."
    - name: create
      resource:
        action: create
        manifest: |
          kind: ConfigMap
          metadata: {name: {{workflow.name}}}
          data: a: b # invalid-resource
    - name: pause
      suspend: { duration: soon } # invalid-value
    - name: plug
      plugin: { a: {}, b: {} } # invalid-value: exactly one key
    - name: hadoop
      container: { image: alpine }
      inputs:
        artifacts:
          - name: in
            path: /in
            hdfs: { addresses: [a], path: /a } # missing-field: hdfsUser
    - name: patched
      container: { image: alpine }
      podSpecPatch: |
        containers:
          - name: main
            resource: {} # doubtful-value: Did you mean "resources"?
            tty: 3 # invalid-patch
    - name: torn
      container: { image: alpine }
      podSpecPatch: '{"containers": [' # invalid-patch: not valid YAML or JSON
