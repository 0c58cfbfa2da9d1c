site_name: census_rla
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true # the keywords are added to the docstrings at run time
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            members: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_signature: false
            show_source: false
nav:
  - Overview: index.md
  - Start: [tutorial.md, glossary.md, r.md]
  - Your data: [tables.md, designs.md, areas.md, matching.md, seats.md]
  - Audits: [report.md, coverage.md, planning.md, reviewer.md, elections.md]
  - Reference: [commands.md, python.md, messages.md, performance.md, CHANGELOG.md]
  - The mathematics: [method.md, proofs.md, draws.md]
  - Examples:
      - examples/cyprus/README.md
      - examples/agency/README.md
      - examples/areas/README.md
      - examples/us/README.md
      - examples/election/README.md
  - The project: [CONTRIBUTING.md, development.md]
