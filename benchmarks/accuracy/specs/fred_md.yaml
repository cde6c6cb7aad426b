# All of FRED-MD, transformed by its own codes, and GDP from FRED-QD.
data:
  - latest: fred_md/monthly/2019-12.csv
  - latest: fred_md/quarterly/2019-12.csv
    only: [GDPC1]
series:
  "*": {}
  GDPC1: {label: Real GDP, transform: pct_annualized, publication_lag: 1m}
targets: [GDPC1]
horizon: 0
sample: {start: 1985-01}
model: {estimator: em, factors: 4, lags: 2}
