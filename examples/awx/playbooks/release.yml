- name: Build
  hosts: localhost
  gather_facts: false
  tags: build
  tasks:
    - name: Tell the later nodes what was built
      ansible.builtin.set_stats:
        data:
          package: "shop-{{ version }}.tar.gz"

- name: Deploy
  hosts: all
  gather_facts: false
  tasks:
    - name: Install the package
      tags: deploy
      ansible.builtin.debug:
        msg: "Installing {{ package }} on {{ inventory_hostname }}"

    - name: Run the smoke test
      tags: test
      ansible.builtin.assert:
        that: smoke_test == "pass"
        quiet: true

    - name: Take the package out again
      tags: roll-back
      ansible.builtin.debug:
        msg: "Removing {{ package }} from {{ inventory_hostname }}"
