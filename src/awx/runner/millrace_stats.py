"""An Ansible callback that hands set_stats to the runner in a file."""

import json
import os

from ansible.plugins.callback import CallbackBase


class CallbackModule(CallbackBase):
    CALLBACK_VERSION = 2.0
    CALLBACK_TYPE = "aggregate"
    CALLBACK_NAME = "millrace_stats"
    CALLBACK_NEEDS_ENABLED = False

    def v2_playbook_on_stats(self, stats):
        text = json.dumps(stats.custom.get("_run", {}), default=str)
        with open(os.environ["AWX_STATS_FILE"], "w") as file:
            file.write(text)
