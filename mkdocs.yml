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
  - Where do I begin?: [ideas.md, tutorial.md, gallery.md]
  - How do I write my model?: [equations.md, forcing.md, networks.md, large.md]
  - Can it be reduced?: [spectrum.md]
  - How do I reduce it?: [reduce.md]
  - How do I use the result?: [using.md]
  - Where does it tip?: [thresholds.md]
  - How does it respond?: [response.md]
  - What is the manifold itself?: [points.md, many-points.md, tracks.md, trajectories.md]
  - How good is it?: [accuracy.md, published-models.md, benchmarks.md, paper.md]
  - Reference: [commands.md, config.md, python.md, api.md, speed.md, sweeps.md, run-folders.md, plots.md, bibliography.md, CHANGELOG.md]
  - For contributors: [CONTRIBUTING.md, architecture.md, method.md, solver.md, reduction.md, orbits.md, studies.md]
