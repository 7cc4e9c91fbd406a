site_name: spikeid
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - estimators.md
  - results.md
  - validation.md
  - formats.md
  - connectivity.md
  - methods.md
  - papers.md
  - benchmarks.md
  - clusters.md
  - command-line.md
  - api.md
  - architecture.md
