apiVersion: argoproj.io/v1alpha1
kind: CronWorkflow
metadata:
  name: river-report-schedule
spec:
  schedules: ["*/5 * * * *"]
  timezone: Europe/London
  concurrencyPolicy: Forbid
  workflowSpec:
    workflowTemplateRef:
      name: river-report
