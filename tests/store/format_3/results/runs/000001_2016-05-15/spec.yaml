name: spec
data:
- missing: []
  rename: {}
  latest: archive/0/*/*
  optional: false
series:
  gdp:
    transform: pct_annualized
    publication_lag: 28d
  spending:
    transform: log_diff
    publication_lag: 28d
  stocks:
    transform: level
    publication_lag: 28d
  real_sales:
    formula: sales / prices
    transform: log_diff
    publication_lag: 10d
  output:
    transform: log_diff
    publication_lag: 10d
  jobs:
    transform: log_diff
    publication_lag: 10d
targets:
- gdp
identities: []
sample:
  exclude: []
horizon: 1
model:
  estimator: em
  factors: 1
  lags: 1
  starting_values:
    fill: linear
    ma_terms: 3
    max_missing: 1.0
    trim: edges
    rotation: none
    seed: 0
  idiosyncratic: ar1
  tolerance: 1.0e-06
  min_iterations: 0
  max_iterations: 2000
  slow_errors: latent
  shock_covariance: full
  idiosyncratic_covariance: diagonal
refit: never
judgement:
- series: gdp
  period: 2016Q2
  add: -0.3
  ignore: false
  reason: Port strike
  by: Research
- series: output
  period: 2016-05
  assume: -0.5%
  ignore: false
  reason: Floods
  by: ''
- series: prices
  period: 2016-03
  ignore: true
  reason: A change of tax
  by: ''
compare:
  Survey: ../../../survey.csv
