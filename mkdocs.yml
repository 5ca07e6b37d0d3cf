site_name: stochastic
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: "*.py"
validation: {omitted_files: warn, anchors: warn}
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true, toc_depth: 3}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/griffe_docstrings.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - Circuits:
      - tutorial-streams.md
      - Tasks: [architectures.md, studies.md, hardware.md, circuits.md]
      - Reference: [streams.md]
  - Reliability:
      - tutorial-reliability.md
      - Tasks:
          - recipes.md
          - exact.md
          - rare-events.md
          - lifetime.md
          - availability.md
          - cuts.md
          - importance.md
          - uncertainty.md
          - design.md
          - fit.md
      - Reference: [model-file.md, gates.md, dynamic.md, fault-trees.md, commands.md]
  - For both: [python.md, api.md, long-runs.md, gpu.md, limits.md]
  - Background: [performance.md, stream-definition.md, papers.md, code-map.md]
