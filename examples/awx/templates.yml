controller_templates:
  - name: Shop playbook
    description: One playbook for every stage. Tags choose the stage.
    project: Shop
    playbook: "{{ playbook_folder }}/release.yml"
    inventory: Shop servers
    ask_tags_on_launch: true
    ask_limit_on_launch: true

controller_projects:
  - name: Shop
    scm_type: git
    scm_url: "{{ playbook_repository }}"

controller_inventories:
  - name: Shop servers
    # The hosts are make-believe: everything runs inside the job's pod.
    variables:
      ansible_connection: local

controller_hosts:
  - { name: staging, inventory: Shop servers }
  - { name: production, inventory: Shop servers }
