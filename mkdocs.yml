site_name: sparsealm
site_description: A solver for large sparse nonlinear programs
site_dir: build/site
use_directory_urls: false  # So that the pages also open as files.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: "*.py"

theme:
  name: material
  font: false  # No page asks the network for anything.
  palette:
    primary: blue grey
  icon:
    logo: material/matrix
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections]
extra_css: [theme/style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # The source is read, so nothing need be compiled or installed.
            extensions: [docs/theme/docstrings.py]
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - install.md
      - first-solve.md
      - Derivatives: derivatives.md
      - troubleshooting.md
      - changes.md
  - Gallery:
      - gallery/index.md
      - Sparse callbacks: gallery/chain.md
      - An inverse problem: gallery/deblurring.md
      - Predictive control: gallery/pendulum.md
      - A power network: gallery/power.md
      - A fit with error bars: gallery/fit.md
      - A degenerate model: gallery/swing.md
  - Your models:
      - SciPy, cyipopt, CasADi, JAX: interfaces.md
      - ipopt.md
      - nl-files.md
      - Command line: command-line.md
  - Going further:
      - repeated.md
      - sensitivity.md
      - complementarity.md
      - diagnosis.md
      - Parallel solves: parallel.md
  - Reference:
      - API: reference.md
      - options.md
      - results.md
      - linear-algebra.md
  - Background:
      - The algorithm: algorithm.md
      - performance.md
      - The papers: papers.md
      - architecture.md
