site_name: lpx
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - scipy.md
  - batching.md
  - statuses.md
  - vertices.md
  - methods.md
  - backends.md
  - jax.md
  - scaling-out.md
  - files.md
  - performance.md
  - papers.md
  - api.md
  - architecture.md
  - development.md
plugins:
  - search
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
