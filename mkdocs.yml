site_name: rtpsim
site_dir: build/site
theme:
  font: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_source: false, show_root_toc_entry: false, docstring_options: {warn_unknown_params: false, warn_missing_types: false}}
nav:
  - index.md
  - Tutorial: tutorial.md
  - Guides:
      - config.md
      - surroundings.md
      - shapes.md
      - media.md
      - formulas.md
      - tables.md
      - populations.md
      - studies.md
      - rare.md
      - tracks.md
      - experiments.md
      - clusters.md
      - python.md
      - extending.md
      - gallery.md
  - Reference: [keys.md, observables.md, commands.md, api.md, results.md]
  - Explanations: [methods.md, validation.md, performance.md, architecture.md]
