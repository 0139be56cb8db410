site_name: rcstat
site_description: Who gains most from a treatment, in relative terms, and who should get it
site_dir: build/manual
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.sections]
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.escapeall
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [manual/hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Start:
      - question.md
      - study.md
      - glossary.md
      - r.md
  - Guide:
      - inputs.md
      - summary.md
      - reports.md
      - decisions.md
      - deploying.md
      - beyond.md
      - small-trials.md
      - censored.md
      - arms.md
      - lasso.md
      - missing.md
      - sensitivity.md
      - dask.md
  - Worked examples:
      - example-rand_trial.md
      - example-budget.md
      - example-arms.md
      - example-observational.md
      - "In R": example-r.md
  - Reference:
      - api.md
      - reference.md
      - reference-r.md
      - file-format.md
  - Evidence:
      - method.md
      - validation.md
      - validation-estimator.md
      - validation-designs.md
      - validation-covariates.md
      - validation-decisions.md
      - validation-beyond.md
      - validation-peers.md
      - performance.md
  - contributing.md
