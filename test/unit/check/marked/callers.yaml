apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: { name: shared-steps }
spec:
  volumes: [{ name: cache, emptyDir: {} }]
  templates:
    - name: upload
      inputs:
        parameters: [{ name: path }]
      container:
        image: alpine
        args: ["{{inputs.parameters.path}}", "{{workflow.parameters.bucket}}"]
        volumeMounts:
          - { name: work, mountPath: /work }
          - { name: cache, mountPath: /cache }
    - name: unused
      container:
        image: alpine
        volumeMounts:
          - { name: data, mountPath: /data } # doubtful-volume
---
apiVersion: argoproj.io/v1alpha1
kind: CronWorkflow
metadata: { name: complete }
spec:
  schedules: ["@daily"]
  workflowSpec:
    entrypoint: main
    arguments:
      parameters: [{ name: bucket, value: a }]
    volumes: [{ name: work, emptyDir: {} }, { name: cache, emptyDir: {} }]
    templates:
      - name: main
        steps:
          - - name: a
              templateRef: { name: shared-steps, template: upload } # missing-argument: "path"
            - name: b
              templateRef: { name: shared-steps, template: uplaod } # unknown-template: Did you mean "upload"?
            - name: c
              templateRef: { name: shared-step, template: upload } # external-template: Did you mean "shared-steps"?
            - name: d
              templateRef: { name: shared-steps, template: upload, clusterScope: true } # external-template: remove clusterScope
            - name: e
              templateRef: { name: "{{workflow.parameters.bucket}}", template: upload }
      - name: local
        container:
          image: alpine
          volumeMounts:
            - { name: wrok, mountPath: /work } # doubtful-volume: Did you mean "work"?
---
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: { name: lacking }
spec:
  entrypoint: main
  arguments:
    parameters: [{ name: bucket, value: a }]
  volumes: [{ name: work, emptyDir: {} }]
  templates:
    - name: main
      steps:
        - - name: a
            templateRef: { name: shared-steps, template: upload } # unknown-volume: "cache"
            arguments:
              parameters: [{ name: path, value: a }]
---
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: { name: report }
spec:
  entrypoint: main
  arguments:
    parameters: [{ name: day }, { name: format, value: pdf, enum: [pdf, csv] }]
  templates:
    - { name: main, container: { image: alpine } }
---
apiVersion: argoproj.io/v1alpha1
kind: CronWorkflow
metadata:
  name: a-name-that-leaves-no-room-for-the-timestamp-of-a-run # invalid-name: 52
spec:
  timezone: Europe/Pariss # invalid-timezone: Did you mean "Europe/Paris"?
  concurrencyPolicy: forbid # invalid-value: Did you mean "Forbid"?
  startingDeadlineSeconds: -1 # invalid-value
  failedJobsHistoryLimit: -1 # doubtful-value
  stopStrategy:
    expression: cronworkflow.failures > 3 # unknown-variable
  schedules:
    - "0 0 * * 7" # invalid-schedule: Sunday is 0
    - "0 0 30 2 *" # schedule-never-fires
    - "0 9 * * MON" # schedule-not-portable
    - "CRON_TZ=UTC 0 9 * * *" # invalid-schedule: both
  workflowSpec:
    workflowTemplateRef: { name: report } # missing-argument: "day"
    arguments:
      parameters:
        - { name: format, value: xls } # doubtful-value: enum
---
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: { name: choices }
spec:
  templates:
    - name: main
      steps:
        - - name: each
            template: print
            withItems: [pdf, csv]
            arguments:
              parameters: [{ name: format, value: "{{item}}" }]
        - - name: again
            template: print
            arguments:
              parameters: [{ name: format, value: "{{steps.each.outputs.result}}" }]
          - name: wrong
            template: print
            arguments:
              parameters: [{ name: format, value: xls }] # doubtful-value: enum
    - name: print
      inputs:
        parameters: [{ name: format, enum: [pdf, csv] }]
      container: { image: alpine }
