// What each alert is shown. A series is a metric's name, labels of its own, and promtool's notation for one value a
// minute. `firing` has the first and last minute of the alert, and a story without it must stay quiet.
// An alert's first story is also told with a failover, a restart and a new commit.

const RUN = 'template="report",cron="nightly"';
const CRON = 'cron="nightly"';
const FAILED = 'template="report",status="failed"';
const SUCCESSFUL = 'template="report",status="successful"';
const SINCE = 'template="report",revision="first",step="load"';
const blocked = `cron_blocked_seconds ${CRON} | 60+60x29 0x9`;
const stuck = `run_stuck_seconds ${RUN} | 60+60x29 stale`;

export const STORIES = {
  MillraceNoLeader: {
    "every replica stands by": { series: ["leader | 0x20 1x9"], firing: [2, 20] },
    "the leader loses the Lease": { series: ["leader | 1x4 0x9 1x9", 'leader pod="b" | 0x24'], firing: [7, 14] },
    "the leader dies": { series: ["leader | 1x4 stale", 'leader pod="b" | 0x14 1x9'], firing: [7, 14] },
    "nothing is scraped": { series: ["leader | _x10 1x9"], firing: [2, 9] },
    "a standby takes over": { series: ["leader | 1x4 stale", 'leader pod="b" | 0x5 1x14'] },
    "the only replica restarts": { series: ["leader | 1x4 stale _ 1x14"] },
  },
  MillraceGitNotChecked: {
    "git is down": { series: ["git_overdue_seconds | 0+60x30 0x9"], firing: [12, 35] },
    "the count starts again": { series: ["git_overdue_seconds | 0+60x15 stale _ 0+60x12 0x9"], firing: [12, 35] },
    "git is down for five minutes": { series: ["git_overdue_seconds | 0+60x5 0x20"] },
    "each check takes a moment": { series: ["git_overdue_seconds | 3x30"] },
  },
  MillraceCommitRejected: {
    "nobody pushes a fix": {
      series: [
        'app_rejected revision="first" | _x3 1x37 stale',
        'syncs_total result="rejected" | 0x2 1x50',
        "app_ready | 1x2 0x37 1x9",
      ],
      firing: [3, 45],
    },
    "a release has only the counter": {
      series: ['syncs_total result="rejected" | 0x2 1x9', "app_ready | 1x2 0x4 1x4"],
      firing: [3, 7],
    },
    "a sync fails": { series: ['syncs_total result="failed" | 0+1x20', "app_ready | 0x20"] },
  },
  MillraceAppNotReady: {
    "it is not ready until it is paused": { series: ["app_ready | 0x39", "app_paused | 0x30 1x8"], firing: [15, 30] },
    "it recovers": { series: ["app_ready | 0x20 1x9"], firing: [15, 20] },
    "it recovers in time": { series: ["app_ready | 0x14 1x9"] },
  },
  MillraceAppHasWarnings: {
    "a watch is refused": { series: ["app_warnings | 1x40 0x9"], firing: [20, 45] },
    "one notification was lost": { series: ["app_warnings | 1x10 0x20"] },
  },
  MillraceAppNotFollowingGit: {
    "it is pinned": { series: ["app_paused | 0x1470", "app_pinned | 1x1460 0x9"], firing: [1440, 1460] },
    "it is paused": { series: ["app_paused | 1x1445 0x5", "app_pinned | 0x1451"], firing: [1440, 1445] },
    "it is resumed in time": { series: ["app_paused | 1x1430 0x19", "app_pinned | 0x1450"] },
  },
  MillraceObjectsHeld: {
    "they are held": { series: ["held_objects | 2x380 0x9"], firing: [360, 380] },
    "they go in time": { series: ["held_objects | 2x350 0x19"] },
  },
  MillraceDriftNotRepaired: {
    "it stays": { series: ["drifted_objects | 1x50 0x9"], firing: [30, 50] },
    "it is repaired in time": { series: ["drifted_objects | 1x29 0x9"] },
  },
  MillraceDriftKeepsReturning: {
    "another writer goes on": { series: ["drift_repairs_total | 0+1x90 90x30"], firing: [61, 104] },
    "it stops after half an hour": { series: ["drift_repairs_total | 0+1x30 30x50"] },
  },
  MillraceRunFailed: {
    "a canceled run follows the failure": {
      series: [
        `run_failing_since_timestamp_seconds ${SINCE} | 1x30 stale`,
        `run_last_info ${FAILED},revision="first" | 1x7 stale`,
        'run_last_info template="report",status="canceled" | _x8 1x22 stale',
        `run_last_info ${SUCCESSFUL} | _x31 1x9`,
      ],
      firing: [5, 30],
    },
    "a release has only the last result, and the next commit fails too": {
      series: [
        `run_last_info ${FAILED},revision="first" | 1x9 stale`,
        `run_last_info ${FAILED},revision="second" | _x10 1x9 stale`,
        `run_last_info ${SUCCESSFUL} | _x20 1x9`,
      ],
      firing: [5, 19],
    },
    "its namesake in another namespace succeeds": {
      series: [`run_last_info ${FAILED} | 1x9 stale`, `run_last_info ${SUCCESSFUL} | 1x19`],
      firing: [5, 9],
    },
    "the template leaves the app": { series: [`run_last_info ${FAILED} | 1x9 stale _x9`], firing: [5, 14] },
    "a retry succeeds just before a failover": {
      series: [`run_last_info ${FAILED} | 1x3 stale`, `run_last_info ${SUCCESSFUL} | _x4 1 stale _ 1x9`],
    },
    "a run is canceled": { series: ['run_last_info template="report",status="canceled" | 1x20'] },
  },
  MillraceRunsOftenFail: {
    "four fail, until successes outweigh them": {
      series: [`runs_total ${FAILED} | 0+1x4 4x45`, `runs_total ${SUCCESSFUL} | 0x30 20x19`],
      firing: [3, 30],
    },
    "two fail": { series: [`runs_total ${FAILED} | 0+1x2 2x20`, `runs_total ${SUCCESSFUL} | 0x23`] },
    "a fifth fail": { series: [`runs_total ${FAILED} | 0+1x20`, `runs_total ${SUCCESSFUL} | 0+4x20`] },
  },
  MillraceRunStuck: {
    "a pod waits until the run is canceled": { series: [`${stuck} _x9`], firing: [15, 34] },
    "a pod starts after 15 minutes": { series: [`run_stuck_seconds ${RUN} | 0+60x15 0x9`] },
  },
  MillraceRunTooLong: {
    "it runs on until the limit is raised": {
      series: [`run_elapsed_seconds ${RUN} | 0+60x45`, `run_expected_seconds ${RUN} | 900x35 7200x9`],
      firing: [16, 35],
    },
    "it ends in time": {
      series: [`run_elapsed_seconds ${RUN} | 0+60x15 stale _x9`, `run_expected_seconds ${RUN} | 900x15 stale`],
    },
    "another schedule of the template has a lower limit": {
      series: [
        `run_elapsed_seconds ${RUN} | 0+60x30`,
        `run_expected_seconds ${RUN} | 7200x30`,
        'run_elapsed_seconds template="report",cron="hourly" | 30x30',
        'run_expected_seconds template="report",cron="hourly" | 60x30',
      ],
    },
  },
  MillraceApprovalWaiting: {
    "nobody decides": { series: ['approvals_waiting template="report" | 1x260 0x9'], firing: [240, 260] },
    "somebody decides in time": { series: ['approvals_waiting template="report" | 1x230 0x19'] },
  },
  MillraceScheduleOverdue: {
    "it does not fire": { series: [`cron_overdue_seconds ${CRON} | 0+60x25 0x9`], firing: [6, 25] },
    "it fires five minutes late": { series: [`cron_overdue_seconds ${CRON} | 0+60x5 0x9`] },
  },
  MillraceScheduleBlocked: {
    "its run is stuck": { series: [blocked, stuck, `cron_suspended ${CRON} | 0x39`], firing: [10, 29] },
    "its run is too long": {
      series: [blocked, `run_elapsed_seconds ${RUN} | 600+60x29 stale`, `run_expected_seconds ${RUN} | 900x29 stale`],
      firing: [16, 29],
    },
    "its run is long but as expected": {
      series: [
        blocked,
        `run_elapsed_seconds ${RUN} | 600+60x29`,
        `run_expected_seconds ${RUN} | 7200x29`,
        `run_stuck_seconds ${RUN} | 0x29`,
      ],
    },
    "its run starts one pod after another": {
      series: [blocked, `run_stuck_seconds ${RUN} | ${"2 5 1 4 3 ".repeat(6)}stale`],
    },
    "another schedule's run is stuck": { series: [blocked, stuck.replace("nightly", "hourly")] },
    "it skips nothing": { series: [`cron_blocked_seconds ${CRON} | 0x39`, stuck] },
    "it is suspended": { series: [blocked, stuck, `cron_suspended ${CRON} | 1x39`] },
  },
  MillraceScheduleStopped: {
    "failures stopped it": { series: [`cron_stopped ${CRON} | 0x4 1x20 0x9`], firing: [5, 25] },
    "it is suspended": { series: [`cron_stopped ${CRON} | 1x9`, `cron_suspended ${CRON} | 1x9`] },
  },
  MillraceScheduleRunsReplaced: {
    "each run is replaced": { series: [`cron_replaced_runs ${CRON} | 1x4 2x9 3x10 0x9`], firing: [5, 25] },
    "one run is replaced": { series: [`cron_replaced_runs ${CRON} | 1x9 0x9`] },
    "it is suspended": { series: [`cron_replaced_runs ${CRON} | 3x9`, `cron_suspended ${CRON} | 1x9`] },
  },
  MillraceScheduleFailing: {
    "it fails while another schedule of its template succeeds": {
      series: [
        `cron_failing_since_timestamp_seconds ${CRON},${SINCE} | 1x25 stale`,
        `cron_last_info ${CRON},${FAILED},revision="first" | 1x25 stale`,
        `cron_last_info ${CRON},${SUCCESSFUL} | _x26 1x9`,
        `cron_last_info cron="hourly",${SUCCESSFUL} | 1x35`,
        `run_last_info ${SUCCESSFUL} | 1x35`,
        `cron_suspended ${CRON} | 0x35`,
      ],
      firing: [5, 25],
    },
    "its namesake in another namespace succeeds": {
      series: [
        `cron_failing_since_timestamp_seconds ${CRON},${SINCE} | 1x9 stale`,
        `cron_last_info ${CRON},${SUCCESSFUL} | 1x19`,
      ],
      firing: [5, 9],
    },
    "its next run succeeds": {
      series: [
        `cron_failing_since_timestamp_seconds ${CRON},${SINCE} | 1x3 stale`,
        `cron_last_info ${CRON},${SUCCESSFUL} | _x4 1x9`,
      ],
    },
    "it is suspended, through a failover": {
      series: [
        `cron_failing_since_timestamp_seconds ${CRON},${SINCE} | 1x9 stale _ 1x9`,
        `cron_suspended ${CRON} | 1x9 stale _ 1x9`,
      ],
    },
  },
};
