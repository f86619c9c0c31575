# Runs last in a pod's script, after PLAN and FILES have been set.
import os
import sys

folder = os.environ.get("MILLRACE_ROOT", "") + "/runner/millrace"
os.makedirs(folder, exist_ok=True)
for name, code in FILES.items():
    with open(os.path.join(folder, name), "w") as module:
        module.write(code)
sys.path.insert(0, folder)

import main

sys.exit(main.main(PLAN))
