site_name: gridparley
site_description: A laboratory for electricity markets
copyright: The gridparley developers. MIT licence.
site_dir: build/site
strict: true
hooks: [docs/theme/hooks.py]
exclude_docs: |
  theme/*.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorials:
      - From a spreadsheet to a comparison: tutorial.md
      - Does forward cover lower the spot price?: forward-cover.md
  - How-to:
      - Build a market:
          - Use real dates and time series: time.md
          - Hold several markets in a row: calendar.md
          - Import a MATPOWER case: matpower.md
          - Simulate a slow network: network.md
          - Let a class trade: classroom.md
          - Clear a file of orders: clear.md
      - Study the results:
          - Inspect a run: inspector.md
          - Compare two runs: diff.md
          - Compare settings and designs: experiments.md
          - Work from Python: python.md
          - Work in a notebook: notebooks.md
      - Bring your own:
          - Write your own strategy: own-strategy.md
          - Write your own market: own-market.md
          - Train an agent: learning.md
          - Connect a JADE or SPADE agent: jade-and-spade.md
      - Operate a run:
          - Watch and steer a run: steering.md
          - Run on several hosts: multi-host.md
          - Survive the loss of a host: failover.md
          - Recover from a failure: recovery.md
      - Work on gridparley: CONTRIBUTING.md
  - Concepts:
      - Architecture: architecture.md
      - The security check: security-check.md
      - The papers: papers.md
      - Germany's year: germany-2019.md
      - Performance: performance.md
  - Reference:
      - Commands: commands.md
      - Scenarios: scenarios.md
      - Tables: tables.md
      - Grids: grid.md
      - Order books: books.md
      - Runs: runs.md
      - Sweeps: sweeps.md
      - Wire protocol: protocol.md
      - Glossary: glossary.md
      - Markets:
          - Spot auction: markets/spot.md
          - Pool: markets/pool.md
          - Two-stage procurement: markets/two-stage.md
          - Negotiation: markets/negotiation.md
          - Listing and transfer: markets/listing.md
          - Continuous trading: markets/continuous.md
          - Bilateral matrix: markets/bilateral.md
          - Microgrid auction: markets/microgrid.md
      - Python modules:
          - gridparley: api/gridparley.md
          - gridparley.strategies: api/strategies.md
          - gridparley.learning: api/learning.md
          - gridparley.client: api/client.md
          - gridparley.authoring: api/authoring.md

theme:
  name: material
  font: false # the reader's own fonts, so that nothing is fetched
  icon:
    logo: material/transmission-tower
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey

extra_css: [theme/manual.css]
extra:
  generator: false
  # The offline plug-in fetches a script from the internet, unless one has this name.
  polyfills: [theme/iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - sane_lists
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-,:;!?=\[\]()"/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            extensions: [docs/theme/docstrings.py]
            filters: ["!^_", "!^model_config$"]
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
