name: spec
data:
- missing: []
  rename: {}
  latest: archive/0/*/*
series:
  GDPC1:
    transform: pct_annualized
    label: Real GDP
  PAYEMS:
    transform: diff
    group: Labor
  INDPRO:
    transform: pct
    group: Output
targets:
- GDPC1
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
    seed: 0
  idiosyncratic: ar1
  tolerance: 1.0e-06
  min_iterations: 0
  max_iterations: 2000
  shock_covariance: full
  idiosyncratic_covariance: diagonal
refit: never
