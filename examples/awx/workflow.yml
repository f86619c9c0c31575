# A release in infra.aap_configuration's format. Launch it with:
#   millrace run start "Release the shop" -p version=2.1.0 --wait
controller_workflows:
  - name: Release the shop
    description: Builds, stages and, once approved, releases a version.
    labels: [shop]
    survey_enabled: true
    survey_spec:
      name: Release
      description: ""
      spec:
        - question_name: Which version?
          variable: version
          type: text
          required: true
          min: 1
          max: 20
        - question_name: Should the smoke test pass?
          variable: smoke_test
          type: multiplechoice
          required: false
          choices: [pass, fail]
          default: pass
    simplified_workflow_nodes:
      - identifier: build
        unified_job_template: Shop playbook
        job_tags: build
        success_nodes: [stage]
      - identifier: stage
        unified_job_template: Shop playbook
        job_tags: deploy,test
        limit: staging
        success_nodes: [settle]
        failure_nodes: [roll-back]
      - identifier: settle
        wait: 3s
        success_nodes: [go-live]
      - identifier: go-live
        approval_node:
          name: Release to production?
          timeout: 3600
        success_nodes: [release]
      - identifier: release
        unified_job_template: Shop playbook
        job_tags: deploy
        limit: production
      - identifier: roll-back
        unified_job_template: Shop playbook
        job_tags: roll-back
        limit: staging
