# Steps that the other templates call. millrace applies this before its callers, and never prunes it while they need it.
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: shared-steps
spec:
  templates:
    - name: read-gauge
      inputs:
        parameters:
          - name: river
      script:
        image: python:3.13-alpine
        command: [python3]
        env:
          - name: RIVER
            value: "{{inputs.parameters.river}}"
        source: |
          import os, random
          print(f"{os.environ['RIVER']}: {random.uniform(0.8, 2.4):.2f} m")

    - name: announce
      inputs:
        parameters:
          - name: message
      container:
        image: alpine:3.22
        command: [echo, "{{inputs.parameters.message}}"]
