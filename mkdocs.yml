site_name: nowcast
site_description: Nowcast GDP with dynamic factor models, and explain why the estimate moved.
site_dir: build/site
use_directory_urls: false  # so that the site can be opened from a folder
strict: true
hooks: [tools/site_links.py]
theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from the network
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

nav:
  - Home: index.md
  - Overview and installation: repository/README.md
  - Guides:
      - guides/tutorial.md
      - guides/my-country.md
      - guides/own-files.md
      - guides/inflation.md
      - guides/scenarios.md
      - guides/judgement.md
      - guides/daily-job.md
      - guides/scheduling.md
      - guides/test-a-model.md
      - guides/choosing.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/spec.md
      - reference/data-files.md
      - reference/downloads.md
      - reference/series.md
      - reference/formulas.md
      - reference/judgement.md
      - reference/checks.md
      - reference/report.md
      - reference/output.md
      - reference/messages.md
      - reference/python.md
  - Methods:
      - methods/factor-model.md
      - methods/news.md
      - methods/auto.md
      - methods/likelihood.md
      - methods/outliers.md
      - methods/drifting-mean.md
      - methods/bridge.md
      - methods/components.md
      - methods/inflation.md
      - methods/pools.md
      - methods/identities.md
      - methods/seasonal.md
      - methods/bayesian.md
      - methods/time-varying.md
      - methods/accuracy.md
      - methods/performance.md
      - methods/replication.md
      - methods/papers.md
  - Project:
      - upgrading.md
      - development.md
