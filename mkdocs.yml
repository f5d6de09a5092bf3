site_name: sbts-torch
site_dir: out/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - desk.md
  - books.md
  - exotics.md
  - generating.md
  - judging.md
  - hedging.md
  - options.md
  - files.md
  - cleaning.md
  - method.md
  - paper.md
  - results.md
  - performance.md
  - architecture.md
  - reference.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warnings: false }
            filters: ["!^_", "!^(on_|configure_|extra_|[gs]et_extra|forward)", "!_(step|dataloader)$"]
            heading_level: 3
            inherited_members: [pnl, positions, premiums, hedge, evaluate]
            merge_init_into_class: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
