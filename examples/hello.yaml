# The smallest template. The demo deletes this file to show pruning.
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: hello
spec:
  entrypoint: hello
  templates:
    - name: hello
      container:
        image: alpine:3.22
        command: [echo, Hello from git]
