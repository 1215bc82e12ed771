site_name: napari-multifocus
site_description: Turn a microscope z-stack into one image that is sharp everywhere

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_root_heading: true
            show_source: false
            separate_signature: true

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tutorial: tutorial.md
  - How to:
      - choosing.md
      - layers.md
      - clear-cells.md
      - spots.md
      - alignment.md
      - plates.md
      - stitching.md
      - report.md
      - large-stacks.md
      - figures.md
      - movies.md
  - Reference:
      - viewer.md
      - command.md
      - scripting.md
      - api.md
      - methods.md
      - formats.md
      - files.md
      - metrics.md
  - Explanation:
      - default-method.md
      - benchmarks.md
      - papers.md
      - data.md
      - architecture.md
