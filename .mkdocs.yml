site_name: skpisa
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
exclude_docs: |
  figures.py
  typeset.py
  __pycache__/
extra_css: [style.css]
nav:
  - Getting started:
      - What skpisa does: index.md
      - Quick start: quick-start.md
      - Coming from other libraries: from-other-libraries.md
      - Glossary: glossary.md
      - Upgrading: upgrading.md
  - Guide:
      - Plan a study: guide/planning.md
      - Prepare the data: guide/data.md
      - Declare strata and clusters: guide/strata.md
      - Choose the learners: guide/learners.md
      - Ask the right question: guide/questions.md
      - Analyse a time to an event: guide/survival.md
      - Compare several arms: guide/several-arms.md
      - Find who responds to a dose: guide/doses.md
      - Choose whom the effect describes: guide/populations.md
      - Say who benefits: guide/who-benefits.md
      - Decide whom to treat: guide/deciding.md
      - Hand over a report: guide/report.md
      - Confirm it in a new trial: guide/next-trial.md
      - Compare and budget a policy: guide/policies.md
      - Ship a policy: guide/serving.md
      - Use pipelines and searches: guide/pipelines.md
      - Act on a warning: guide/warnings.md
      - Work with large data: guide/speed.md
  - Worked examples:
      - A whole report: examples/whole-report.md
      - A trial report: examples/trial-report.md
      - The paper's analysis: examples/actg175.md
      - An A/B test: examples/ab-test.md
      - Whom to send which e-mail: examples/e-mail.md
      - Whose discount should be larger: examples/discounts.md
      - An observational study: examples/observational.md
      - A clustered trial: examples/clustered-trial.md
  - Method and evidence:
      - The method: method/index.md
      - The evidence: method/evidence.md
      - Every simulation: method/scenarios.md
      - Beside the paper: method/paper.md
  - API:
      - Estimators: api/estimators.md
      - Results: api/results.md
      - Displays: api/displays.md
      - Data sets: api/datasets.md
  - Contributing: contributing.md
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
  - docs.typeset:Typeset
  - pymdownx.snippets: {check_paths: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false}
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            line_length: 72
            members_order: source
            filters: ["!^_"]
