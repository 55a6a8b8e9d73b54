site_name: fmodels
site_description: Bayesian clustering, registration and mixed membership for curves
strict: true
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
validation:
  anchors: warn
  unrecognized_links: warn
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # The models' constructors and the package's names are made at run time.
            force_inspection: true
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - README.md
  - Models:
      - choosing.md
      - models/modal.md
      - models/trajectory.md
      - models/modal-warped.md
      - models/local-mixture.md
      - models/blend.md
      - models/latent.md
      - models/warped.md
      - models/repulsive.md
      - models/product-partition.md
      - models/registration.md
      - models/local.md
      - models/local-series.md
      - models/membership.md
  - Use:
      - input.md
      - designs.md
      - results.md
      - paper.md
      - figures.md
      - diagnostics.md
      - samplers.md
      - comparing.md
      - priors.md
      - own-model.md
      - command-line.md
      - configs/README.md
      - notebooks/README.md
      - fmodels/data/bundled/README.md
  - Evidence:
      - real-curves.md
      - calibration.md
      - cohorts.md
      - performance.md
      - studies.md
  - Reference:
      - reference.md
      - api/fmodels.md
      - api/samplers.md
      - api/kernels.md
      - references.md
  - Develop:
      - architecture.md
      - CONTRIBUTING.md
