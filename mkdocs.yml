site_name: bayespref
strict: true
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]
hooks: [docs/tools/hooks.py]
exclude_docs: tools/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight:
      pygments_lang_class: true
      default_lang: text
      noclasses: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # A reader's signature lists its shared options once imported.
            inherited_members: true
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            heading_level: 2
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
              returns_multiple_items: false
              returns_named_value: false
nav:
  - Home: index.md
  - tutorial.md
  - glossary.md
  - How to:
      - choosing.md
      - preference-maps.md
      - design.md
      - fieldwork.md
      - conjoint.md
      - decisions.md
      - maxdiff.md
      - segments.md
      - scaling.md
      - leaderboard.md
      - time.md
      - likeness.md
      - report.md
  - Reference:
      - data.md
      - models.md
      - results.md
      - population.md
      - priors.md
      - sampling.md
      - approximation.md
      - stan.md
      - engines.md
      - upgrading.md
  - Case studies:
      - case_studies/1_analgesics.md
      - case_studies/2_satisfaction.md
      - case_studies/3_weighted_additive.md
      - case_studies/4_snacks.md
      - case_studies/5_faces.md
      - case_studies/6_predictive_checks.md
      - case_studies/7_cars.md
      - case_studies/8_issues.md
      - case_studies/9_lapses.md
      - case_studies/10_planning.md
      - case_studies/11_thurstone.md
  - API:
      - api/designs.md
      - api/data.md
      - api/models.md
      - api/fits.md
      - api/pictures.md
      - api/checks.md
  - Evidence:
      - papers.md
      - calibration.md
      - performance.md
      - references.md
  - architecture.md
