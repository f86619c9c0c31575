# Prometheus alert rules. Leaving out `instance` keeps an alert's clock running through a failover.
groups:
  - name: millrace
    rules:
      - alert: MillraceNoLeader
        expr: max by (namespace, job) (millrace_leader) == 0 or absent(millrace_leader)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of millrace is syncing.
          description: Check that its pods run and are scraped, and look in their log for "cannot use the Lease".

      - alert: MillraceCommitRejected
        expr: >-
          sum by (namespace, job, app) (increase(millrace_syncs_total{result="rejected"}[15m])) > 0
          and max by (namespace, job, app) (millrace_app_ready) == 0
        labels: { severity: warning }
        annotations:
          summary: "A commit of app {{ $labels.app }} was rejected, and changed nothing."
          description: The app's page and the service's log name the file and line. Push a fix.

      - alert: MillraceAppNotReady
        expr: >-
          max by (namespace, job, app) (millrace_app_ready) == 0
          unless max by (namespace, job, app) (millrace_app_paused) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "App {{ $labels.app }} has not reached its commit for 15 minutes."
          description: Run "millrace history" for the cause, which may be git, the cluster or the commit.

      - alert: MillraceAppNotFollowingGit
        expr: max by (namespace, job, app) (millrace_app_paused + millrace_app_pinned) > 0
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "App {{ $labels.app }} has been paused or rolled back for a day."
          description: Once git is as it should be, run "millrace resume".

      - alert: MillraceObjectsHeld
        expr: max by (namespace, job, app) (millrace_held_objects) > 0
        for: 6h
        labels: { severity: info }
        annotations:
          summary: "App {{ $labels.app }} holds back {{ $value }} deletions or runs."
          description: Run "millrace inspect" for the reasons, and then remove what uses them or confirm with "millrace sync".

      - alert: MillraceDriftNotRepaired
        expr: max by (namespace, job, app) (millrace_drifted_objects) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} objects of app {{ $labels.app }} differ from git."
          description: Run "millrace inspect" to see which, and commit the change or undo it.

      - alert: MillraceDriftKeepsReturning
        expr: sum by (namespace, job, app) (increase(millrace_drift_repairs_total[15m])) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Something has kept changing the objects of app {{ $labels.app }} for an hour."
          description: Find the other writer in the object's managedFields, and stop it or leave that field out of git.

      - alert: MillraceRunFailed
        expr: max by (namespace, job, app, template, revision) (millrace_run_last_info{status="failed"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The last run of {{ $labels.template }} in app {{ $labels.app }} failed."
          description: Read "millrace run logs". If a commit caused it, run "millrace rollback".

      - alert: MillraceRunsOftenFail
        expr: >-
          sum by (namespace, job, app, template) (increase(millrace_runs_total{status="failed"}[6h])) >= 3
          and sum by (namespace, job, app, template) (increase(millrace_runs_total{status="failed"}[6h]))
          / sum by (namespace, job, app, template) (increase(millrace_runs_total{status!="canceled"}[6h])) > 0.25
        labels: { severity: warning }
        annotations:
          summary: "Over a quarter of the runs of {{ $labels.template }} in app {{ $labels.app }} fail."
          description: Open the template's page to see whether the failures began with a commit.

      - alert: MillraceScheduleOverdue
        expr: max by (namespace, job, app, cron) (millrace_cron_overdue_seconds) > 300
        labels: { severity: critical }
        annotations:
          summary: "Schedule {{ $labels.cron }} of app {{ $labels.app }} missed a firing."
          description: Check Argo's controller and the CronWorkflow's conditions. "millrace run start" makes up for the run.

      - alert: MillraceApprovalWaiting
        expr: max by (namespace, job, app, template) (millrace_approvals_waiting) > 0
        for: 4h
        labels: { severity: info }
        annotations:
          summary: "Runs of {{ $labels.template }} in app {{ $labels.app }} have waited for approval for 4 hours."
          description: Approve or deny them in the web page's inbox, or with "millrace run approve".
