# Alert rules for Prometheus 2.26 or newer. docs/runbook.md has a section for each.
#
# An alert's labels leave out `instance` and `revision`, so that it is the same alert after a failover or a commit.
# Gauges are absent while the leader changes, so the rules read their last value of 5 minutes. Unlike `keep_firing_for`,
# that also keeps the clock of a pending alert running.
groups:
  - name: millrace
    rules:
      # The present value comes first, so that a dead leader's last 1 does not delay the alert.
      - alert: MillraceNoLeader
        expr: >-
          (max by (namespace, job) (millrace_leader) or max by (namespace, job) (last_over_time(millrace_leader[5m]))) == 0
          or absent(millrace_leader)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of millrace is syncing.
          description: >-
            Check that its pods run and are scraped. If their log says "cannot use the Lease", mend the cause that it
            gives.
          runbook_url: docs/runbook.md#millracenoleader

      # A restart counts from zero again, which `max_over_time` hides.
      - alert: MillraceGitNotChecked
        expr: max by (namespace, job, app) (max_over_time(millrace_git_overdue_seconds[5m])) > 60
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Git does not answer for app {{ $labels.app }}, so new commits are not seen."
          description: >-
            "millrace inspect -a {{ $labels.app }} -n APP_NAMESPACE" shows git's error. Mend the address, credentials or
            network, and run "millrace sync -a {{ $labels.app }} -n APP_NAMESPACE".
          runbook_url: docs/runbook.md#millracegitnotchecked

      # The counter is for releases that lack the gauge.
      - alert: MillraceCommitRejected
        expr: >-
          max by (namespace, job, app) (last_over_time(millrace_app_rejected[5m]))
          or sum by (namespace, job, app) (increase(millrace_syncs_total{result="rejected"}[15m])) > 0
          and max by (namespace, job, app) (last_over_time(millrace_app_ready[5m])) == 0
        labels: { severity: warning }
        annotations:
          summary: "A commit of app {{ $labels.app }} was rejected."
          description: >-
            "millrace inspect -a {{ $labels.app }} -n APP_NAMESPACE" names the file and line. Push a fix, or revert the
            commit.
          runbook_url: docs/runbook.md#millracecommitrejected

      - alert: MillraceAppNotReady
        expr: >-
          max by (namespace, job, app) (last_over_time(millrace_app_ready[5m])) == 0
          unless max by (namespace, job, app) (last_over_time(millrace_app_paused[5m])) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "App {{ $labels.app }} has not reached its commit for 15 minutes."
          description: >-
            "millrace inspect -a {{ $labels.app }} -n APP_NAMESPACE" gives the cause, which may be git, the cluster or
            the commit. Mend it, and run "millrace sync -a {{ $labels.app }} -n APP_NAMESPACE --wait".
          runbook_url: docs/runbook.md#millraceappnotready

      - alert: MillraceAppHasWarnings
        expr: max by (namespace, job, app) (max_over_time(millrace_app_warnings[5m])) > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: "App {{ $labels.app }} has lasting warnings, so its runs may not be watched or remembered."
          description: >-
            "millrace inspect -a {{ $labels.app }} -n APP_NAMESPACE" lists them. Each goes when its cause does, which is
            often a right that the service lacks.
          runbook_url: docs/runbook.md#millraceapphaswarnings

      - alert: MillraceAppNotFollowingGit
        expr: >-
          max by (namespace, job, app) (last_over_time(millrace_app_paused[5m])) == 1
          or max by (namespace, job, app) (last_over_time(millrace_app_pinned[5m])) == 1
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "App {{ $labels.app }} has been paused or rolled back for a day."
          description: Once git is as it should be, run "millrace resume -a {{ $labels.app }} -n APP_NAMESPACE".
          runbook_url: docs/runbook.md#millraceappnotfollowinggit

      - alert: MillraceObjectsHeld
        expr: max by (namespace, job, app) (last_over_time(millrace_held_objects[5m])) > 0
        for: 6h
        labels: { severity: info }
        annotations:
          summary: "App {{ $labels.app }} holds back {{ $value }} deletions or runs."
          description: >-
            "millrace inspect -a {{ $labels.app }} -n APP_NAMESPACE" gives the reasons. Remove what uses the objects, or
            consent with "millrace sync -a {{ $labels.app }} -n APP_NAMESPACE --confirm-prune", or with --confirm-runs
            for runs.
          runbook_url: docs/runbook.md#millraceobjectsheld

      - alert: MillraceDriftNotRepaired
        expr: max by (namespace, job, app) (last_over_time(millrace_drifted_objects[5m])) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} objects of app {{ $labels.app }} differ from git."
          description: >-
            "millrace inspect -a {{ $labels.app }} -n APP_NAMESPACE" shows which, and why. Commit the change, or undo it
            with "millrace sync -a {{ $labels.app }} -n APP_NAMESPACE".
          runbook_url: docs/runbook.md#millracedriftnotrepaired

      - alert: MillraceDriftKeepsReturning
        expr: sum by (namespace, job, app) (increase(millrace_drift_repairs_total[15m])) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Something has kept changing the objects of app {{ $labels.app }} for an hour."
          description: >-
            The service logs "drift repaired" with each object. Find the other writer in its managedFields, and stop it
            or leave that field out of git.
          runbook_url: docs/runbook.md#millracedriftkeepsreturning

      # A success ends the alert at once, unless a template of that name in another namespace still fails.
      - alert: MillraceRunFailed
        expr: >-
          max by (namespace, job, app, template) (
            millrace_run_failing_since_timestamp_seconds
            or millrace_run_last_info{status="failed"}
            or (
              last_over_time(millrace_run_failing_since_timestamp_seconds[5m])
              or last_over_time(millrace_run_last_info{status="failed"}[5m])
            ) unless on (namespace, job, app, template) millrace_run_last_info{status="successful"}
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: >-
            The last run of {{ $labels.template }} in app {{ $labels.app }} failed
            {{- with printf "millrace_run_failing_since_timestamp_seconds{job=%q,namespace=%q,app=%q,template=%q}"
            $labels.job $labels.namespace $labels.app $labels.template | query }}
            {{- with first . | label "step" }} at step {{ . }}{{ end }}
            {{- with first . | label "revision" }}, since commit {{ printf "%.7s" . }}{{ end }}{{ end }}.
          description: >-
            Find the run with "millrace run list {{ $labels.template }} -a {{ $labels.app }} -A", and read "millrace run
            logs RUN -n RUN_NAMESPACE". Mend the cause or roll back. Only a run that succeeds clears this, so then use
            "millrace run relaunch RUN -n RUN_NAMESPACE", or "millrace run start {{ $labels.template }} -n RUN_NAMESPACE"
            if the run has been deleted.
          runbook_url: docs/runbook.md#millracerunfailed

      - alert: MillraceRunsOftenFail
        expr: >-
          sum by (namespace, job, app, template) (increase(millrace_runs_total{status="failed"}[6h])) >= 3
          and sum by (namespace, job, app, template) (increase(millrace_runs_total{status="failed"}[6h]))
          / sum by (namespace, job, app, template) (increase(millrace_runs_total{status!="canceled"}[6h])) > 0.25
        labels: { severity: warning }
        annotations:
          summary: "Over a quarter of the runs of {{ $labels.template }} in app {{ $labels.app }} fail."
          description: >-
            Compare the failures in "millrace run list {{ $labels.template }} -a {{ $labels.app }} -A --status failed",
            and mend what they share. This clears once three in four of the last 6 hours' runs have succeeded, or the
            failures are older than that.
          runbook_url: docs/runbook.md#millracerunsoftenfail

      - alert: MillraceRunStuck
        expr: max by (namespace, job, app, template, cron) (last_over_time(millrace_run_stuck_seconds[5m])) > 900
        labels: { severity: warning }
        annotations:
          summary: "A run of {{ $labels.template }} in app {{ $labels.app }} has been unable to go on for 15 minutes."
          description: >-
            Find the run with "millrace run list {{ $labels.template }} -a {{ $labels.app }} -A". "millrace run get RUN
            -n RUN_NAMESPACE" says what its pod waits for, and shows no step if Argo's controller is down. Mend that, or
            use "millrace run cancel RUN -n RUN_NAMESPACE --terminate".
          runbook_url: docs/runbook.md#millracerunstuck

      - alert: MillraceRunTooLong
        expr: >-
          max by (namespace, job, app, template, cron) (
            last_over_time(millrace_run_elapsed_seconds[5m]) > last_over_time(millrace_run_expected_seconds[5m])
          )
        labels: { severity: warning }
        annotations:
          summary: >-
            A run of {{ $labels.template }} in app {{ $labels.app }} has taken {{ $value | humanizeDuration }}, which is
            longer than expected.
          description: >-
            Find the run with "millrace run list {{ $labels.template }} -a {{ $labels.app }} -A". If it hangs, use
            "millrace run cancel RUN -n RUN_NAMESPACE". If it needs this long, commit a longer
            millrace.dev/expect-within annotation on its schedule or template.
          runbook_url: docs/runbook.md#millraceruntoolong

      - alert: MillraceApprovalWaiting
        expr: max by (namespace, job, app, template) (last_over_time(millrace_approvals_waiting[5m])) > 0
        for: 4h
        labels: { severity: info }
        annotations:
          summary: "Runs of {{ $labels.template }} in app {{ $labels.app }} have waited for approval for 4 hours."
          description: >-
            Find them with "millrace run list {{ $labels.template }} -a {{ $labels.app }} -A --status waiting", and use
            "millrace run approve RUN -n RUN_NAMESPACE" or "millrace run deny RUN -n RUN_NAMESPACE".
          runbook_url: docs/runbook.md#millraceapprovalwaiting

      - alert: MillraceScheduleOverdue
        expr: max by (namespace, job, app, cron) (last_over_time(millrace_cron_overdue_seconds[5m])) > 300
        labels: { severity: critical }
        annotations:
          summary: "Schedule {{ $labels.cron }} of app {{ $labels.app }} missed a firing."
          description: >-
            Check Argo's controller and the CronWorkflow's conditions. Then make up for the run with "millrace run start
            cronworkflow/{{ $labels.cron }} -n SCHEDULE_NAMESPACE".
          runbook_url: docs/runbook.md#millracescheduleoverdue

      # In a busy run some pod is always about to start, but the time that it has waited keeps falling back.
      - alert: MillraceScheduleBlocked
        expr: >-
          max by (namespace, job, app, cron) (last_over_time(millrace_cron_blocked_seconds[5m])) > 0
          and on (namespace, job, app, cron) (
            last_over_time(millrace_run_elapsed_seconds[5m]) > last_over_time(millrace_run_expected_seconds[5m])
            or last_over_time(millrace_run_stuck_seconds[5m]) > 0 unless resets(millrace_run_stuck_seconds[5m]) > 1
          )
          unless max by (namespace, job, app, cron) (last_over_time(millrace_cron_suspended[5m])) == 1
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            Schedule {{ $labels.cron }} of app {{ $labels.app }} skips its firings, because its last run is stuck or too
            long.
          description: >-
            Find the run with "millrace run list {{ $labels.cron }} -a {{ $labels.app }} -A". "millrace run get RUN -n
            RUN_NAMESPACE" shows where it stands. Mend that, or use "millrace run cancel RUN -n RUN_NAMESPACE
            --terminate".
          runbook_url: docs/runbook.md#millracescheduleblocked

      - alert: MillraceScheduleStopped
        expr: >-
          max by (namespace, job, app, cron) (last_over_time(millrace_cron_stopped[5m])) == 1
          unless max by (namespace, job, app, cron) (last_over_time(millrace_cron_suspended[5m])) == 1
        labels: { severity: critical }
        annotations:
          summary: >-
            Schedule {{ $labels.cron }} of app {{ $labels.app }} no longer fires, because failed runs met its
            stopStrategy.
          description: >-
            "millrace run list {{ $labels.cron }} -a {{ $labels.app }} -A" shows them. Mend the cause, and then restart
            the schedule with: kubectl patch cronworkflow {{ $labels.cron }} -n SCHEDULE_NAMESPACE --type merge -p
            '{"status":{"phase":"Active","failed":0}}'
          runbook_url: docs/runbook.md#millraceschedulestopped

      - alert: MillraceScheduleRunsReplaced
        expr: >-
          max by (namespace, job, app, cron) (last_over_time(millrace_cron_replaced_runs[5m])) >= 2
          unless max by (namespace, job, app, cron) (last_over_time(millrace_cron_suspended[5m])) == 1
        labels: { severity: warning }
        annotations:
          summary: >-
            Argo has replaced {{ $value }} runs in a row of schedule {{ $labels.cron }} in app {{ $labels.app }} before
            they ended.
          description: >-
            "millrace run list {{ $labels.cron }} -a {{ $labels.app }} -A" shows them. Mend what holds them up, or
            commit a longer interval or the concurrencyPolicy Forbid. This clears when a run ends by itself.
          runbook_url: docs/runbook.md#millraceschedulerunsreplaced

      - alert: MillraceScheduleFailing
        expr: >-
          max by (namespace, job, app, cron) (
            millrace_cron_failing_since_timestamp_seconds
            or last_over_time(millrace_cron_failing_since_timestamp_seconds[5m])
            unless on (namespace, job, app, cron) millrace_cron_last_info{status="successful"}
          )
          unless max by (namespace, job, app, cron) (last_over_time(millrace_cron_suspended[5m])) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: >-
            The runs of schedule {{ $labels.cron }} in app {{ $labels.app }} fail
            {{- with printf "millrace_cron_failing_since_timestamp_seconds{job=%q,namespace=%q,app=%q,cron=%q}"
            $labels.job $labels.namespace $labels.app $labels.cron | query }}
            {{- with first . | label "step" }} at step {{ . }}{{ end }}
            {{- with first . | label "revision" }}, since commit {{ printf "%.7s" . }}{{ end }}{{ end }}.
          description: >-
            Find the run with "millrace run list {{ $labels.cron }} -a {{ $labels.app }} -A", and read "millrace run
            logs RUN -n RUN_NAMESPACE". Mend the cause or roll back. Only a run that succeeds clears this, so then use
            "millrace run start cronworkflow/{{ $labels.cron }} -n SCHEDULE_NAMESPACE".
          runbook_url: docs/runbook.md#millraceschedulefailing
