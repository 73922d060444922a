site_name: ies-ml
site_dir: build/site
use_directory_urls: false
exclude_docs: "*.py"
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/navigation.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            inherited_members: [write, save, load, from_recipe]
            members_order: source
            extensions: [docs/doctests.py]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, toc: { permalink: true }]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - Guides:
      - From cells to a dispatch: cells-to-dispatch.md
      - battery.md
      - life.md
      - packs.md
      - own-model.md
      - market.md
      - forecast.md
      - trading.md
      - wind-storage.md
      - hub.md
      - hub-backtest.md
      - hub-sizing.md
      - grid.md
      - long-runs.md
      - solving.md
  - Formulations:
      - battery-method.md
      - life-method.md
      - market-method.md
      - forecast-method.md
      - trading-method.md
      - wind-storage-method.md
      - hub-method.md
  - Studies, each with its formulation: []  # docs/navigation.py fills this in
  - Reference:
      - glossary.md
      - files.md
      - commands.md
      - python.md
      - accuracy.md
      - trading-results.md
      - speed.md
  - development.md
