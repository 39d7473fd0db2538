site_name: ezsegway
site_description: Reroute a live network without black holes, loops or congestion
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  /examples.py
  /reference/commands.py
  __pycache__/
hooks:
  - docs/examples.py
  - docs/reference/commands.py

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [protocol, local_agent, global_ctl, deploy]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Using it:
      - Your own network: networks.md
      - Report and audit: report.md
      - Labs: labs.md
      - Service: service.md
      - Changing a service: changing.md
      - Policies: policies.md
      - Repair: repair.md
      - Standby: standby.md
      - Deployment: deployment.md
      - Troubleshooting: troubleshooting.md
  - Strategies:
      - Which to choose: strategies/README.md
      - two-phase: strategies/two-phase.md
      - incremental: strategies/incremental.md
      - zupdate: strategies/zupdate.md
      - time-aware: strategies/time-aware.md
      - spare-paths: strategies/spare-paths.md
  - How it works:
      - Architecture: architecture.md
      - Protocol: protocol.md
      - OpenFlow: openflow.md
      - P4: p4.md
  - Measuring:
      - Workloads: workloads.md
      - Benchmarks: benchmarks.md
  - Reference:
      - Commands: reference/commands.md
      - Python API: reference/api.md
      - File formats: formats.md
      - Glossary: glossary.md
