site_name: spikeid
strict: true
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [extra.css]
exclude_docs: _hooks/
hooks: [docs/_hooks/run_pages.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_source: false
            show_root_toc_entry: false
            show_labels: false
            separate_signature: true
            line_length: 88
nav:
  - index.md
  - Using spikeid:
      - tutorial.md
      - one-neuron.md
      - plasticity.md
      - epochs.md
      - recordings.md
      - formats.md
      - estimators.md
      - results.md
      - flags.md
      - changes.md
      - validation.md
      - clusters.md
  - A whole study:
      - pathways.md
      - plate.md
      - batch.md
      - curation.md
      - probability.md
      - export.md
  - Coming from another tool:
      - spikeinterface.md
      - pynapple.md
      - cellexplorer.md
  - Methods:
      - connectivity.md
      - methods.md
      - papers.md
      - benchmarks.md
  - Reference:
      - glossary.md
      - command-line.md
      - api.md
      - api/recordings.md
      - api/estimators.md
      - api/analysis.md
      - api/neurons.md
      - api/synthetic.md
      - api/validation.md
      - api/plotting.md
      - architecture.md
