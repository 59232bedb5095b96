site_name: skpisa
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Quick start: index.md
  - Why the naive interval fails: why.md
  - The method: method.md
  - Learners, data and options: options.md
  - Pipelines, searches and AutoML: pipelines.md
  - ACTG 175: actg175.md
  - Coverage: coverage.md
  - Coverage, cell by cell: cells.md
  - The paper's Table 2: paper.md
  - Speed and clusters: speed.md
  - Warnings: warnings.md
  - API: api.md
  - Contributing: contributing.md
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
