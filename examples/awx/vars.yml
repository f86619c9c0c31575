# Where the jobs clone the playbook from. An app's `awx.vars` beats this file.
playbook_repository: https://git.example.com/shop/workflows.git
playbook_folder: awx/playbooks
