site_name: kswarm
site_description: Quadrotor swarms among moving obstacles, for reinforcement learning and control
use_directory_urls: false  # so that the built pages also open from disk

nav:
  - Start here: index.md
  - Tutorial:
      - installation.md
      - tutorial.md
  - How-to guides:
      - learners.md
      - training.md
      - datasets.md
      - planners.md
      - shield.md
      - tasks.md
      - tracks.md
      - benchmarking.md
      - flying.md
  - Explanation:
      - controllers.md
      - velocity.md
      - predictors.md
      - forecaster.md
      - results.md
      - speed.md
      - limits.md
      - architecture.md
  - Reference:
      - environment.md
      - observations.md
      - scenarios.md
      - api.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [docs/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents]
          options:
            allow_inspection: false  # the source is only read, so the site builds without torch or compiling
            extensions: [docs/docstrings.py]
            heading_level: 3
            show_root_heading: true
            show_symbol_type_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
