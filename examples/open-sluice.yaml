# Waits for a person: `millrace run approve NAME` opens the sluice, and `millrace run deny NAME` fails the run.
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: open-sluice
spec:
  entrypoint: open-sluice
  arguments:
    parameters:
      - name: opening
        value: half
        enum: [quarter, half, full]
        description: How far to open the sluice
  templates:
    - name: open-sluice
      steps:
        - - name: measure
            templateRef: { name: shared-steps, template: read-gauge }
            arguments:
              parameters:
                - { name: river, value: Avon }

        - - name: approval
            template: approval

        - - name: open
            templateRef: { name: shared-steps, template: announce }
            arguments:
              parameters:
                - name: message
                  value: "Sluice set to {{workflow.parameters.opening}} at {{steps.measure.outputs.result}}"

    - name: approval
      suspend: {}
