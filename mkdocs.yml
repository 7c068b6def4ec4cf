site_name: lossnet
site_description: Blocking probabilities of loss networks
site_dir: target/site
strict: true
use_directory_urls: false # So that the site can be read from disk.

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site then loads nothing from elsewhere.
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false # The site builds without the compiled core.
            docstring_style: numpy
            docstring_section_style: list
            # The docstrings leave out types, and name some options that are only passed on.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            extensions: [scripts/griffe_docstrings.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - Size a network: tutorial.md
      - An optical network: optical.md
      - Your own rule: rules.md
      - Agents that learn: agents.md
  - Guides:
      - Build a network: models.md
      - Read files: files.md
      - Plan, sweep and report: planning.md
      - Cores and bands: cores-and-bands.md
      - Cellular networks: cellular.md
      - Crosstalk and noise: interference.md
      - Choose a method: methods.md
      - Slow or unreliable runs: troubleshooting.md
      - Upgrade from 0.1: upgrading.md
  - Reference:
      - API at a glance: api.md
      - lossnet: reference/lossnet.md
      - lossnet.models: reference/models.md
      - lossnet.policies: reference/policies.md
      - lossnet.gym: reference/gym.md
      - lossnet.physics: reference/physics.md
      - lossnet.methods: reference/methods.md
      - lossnet.analytic: reference/analytic.md
      - Command line: cli.md
      - Reproducibility: reproducibility.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md
  - Background:
      - The model: loss-networks.md
      - Error bars: error-bars.md
      - Exact answers: exact.md
      - Sampling: sampling.md
      - Call-by-call simulation: call-by-call.md
      - Published estimators: published-methods.md
      - Formulas: analytic.md
      - Corrections to the papers: corrections.md
      - Performance: performance.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Wheels and releases: releasing.md
