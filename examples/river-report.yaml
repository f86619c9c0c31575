# Reads two gauges at once, then publishes both levels.
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: river-report
spec:
  entrypoint: report
  arguments:
    parameters:
      - name: headline
        value: River levels
  templates:
    - name: report
      dag:
        tasks:
          - name: avon
            templateRef: { name: shared-steps, template: read-gauge }
            arguments:
              parameters:
                - { name: river, value: Avon }

          - name: severn
            templateRef: { name: shared-steps, template: read-gauge }
            arguments:
              parameters:
                - { name: river, value: Severn }

          - name: publish
            depends: avon && severn
            templateRef: { name: shared-steps, template: announce }
            arguments:
              parameters:
                - name: message
                  value: "{{workflow.parameters.headline}} - {{tasks.avon.outputs.result}}, {{tasks.severn.outputs.result}}"
