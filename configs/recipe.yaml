# An example of a pool, which averages models of your own choice. This one has a factor model and a bridge equation,
# both with Student-t errors, on the FRED-MD data. `estimator: auto` (gdp.yaml) makes such choices for you.
#
#   nowcast fit recipe.yaml

data:
  - vintages: ../sample_data/fred_md/*.csv.gz

series:
  "*": {}
  GDPC1: {label: Real GDP, frequency: quarterly, transform: pct_annualized}

targets: [GDPC1]

sample:
  start: 1985-01  # 2020 can stay in: Student-t errors give it little weight

model:
  estimator: pool
  factors: 4  # for both models; `nowcast select` suggests a number for your data
  lags: 2
  models:
    factor: {estimator: em, student_t: 5, tolerance: 1.0e-5}
    # This regresses GDP on every series. If you have the target's source data, list only those under `indicators`.
    bridge: {estimator: bridge, student_t: 5}
