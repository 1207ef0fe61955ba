site_name: lpx
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - scipy.md
  - cvxpy.md
  - cobra.md
  - batching.md
  - loops.md
  - statuses.md
  - vertices.md
  - methods.md
  - backends.md
  - jax.md
  - scaling-out.md
  - files.md
  - troubleshooting.md
  - Notebooks:
      - notebooks/1-first-steps.ipynb
      - notebooks/2-five-papers.ipynb
      - notebooks/3-bootstrap.ipynb
      - notebooks/4-learning-in-jax.ipynb
      - notebooks/5-gpu.ipynb
      - notebooks/6-flux-balance.ipynb
      - notebooks/7-cvxpy-scenarios.ipynb
  - performance.md
  - papers.md
  - api.md
  - architecture.md
  - development.md
exclude_docs: hooks/
hooks:
  - docs/hooks/notebooks.py
plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      execute: !ENV [LPX_RUN_NOTEBOOKS, true]
      allow_errors: false
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            docstring_options:
              warn_unknown_params: false
