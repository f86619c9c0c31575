# Runs last in a pod, once FILES holds the other modules. Argo and the kubelet read all of them as templates,
# so none may have two opening braces in a row, or a dollar before a dollar or a parenthesis.
import os
import sys

folder = os.environ.get("MILLRACE_ROOT", "") + "/runner/millrace"
os.makedirs(folder, exist_ok=True)
for name, code in FILES.items():
    with open(os.path.join(folder, name), "w") as module:
        module.write(code)
sys.path.insert(0, folder)

import main

sys.exit(main.main(os.environ["MILLRACE_PLAN"]))
