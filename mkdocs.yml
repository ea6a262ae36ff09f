site_name: nairm
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
strict: true
use_directory_urls: false   # so that the built site also opens from a disk
exclude_docs: make/
hooks: [docs/make/site.py]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true   # the names are imported lazily, and the settings join their signatures at import
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warnings: false}
            show_if_no_docstring: true
nav:
  - nairm: index.md
  - Start: [ideas.md, tutorial.md, gallery.md]
  - Your model: [equations.md, forcing.md, networks.md, large.md]
  - Computing: [spectrum.md, reduce.md, using.md, trajectories.md, tracks.md, thresholds.md, response.md, sweeps.md, many-points.md]
  - Reference: [commands.md, config.md, python.md, api.md, run-folders.md, plots.md]
  - Measurements: [accuracy.md, published-models.md, benchmarks.md, paper.md]
  - Inside: [method.md, solver.md, reduction.md, architecture.md, bibliography.md, CONTRIBUTING.md, CHANGELOG.md]
