apiVersion: v2
name: millrace
description: GitOps for Argo Workflows and AWX workflow definitions
type: application
version: 0.1.0
appVersion: 0.1.0
