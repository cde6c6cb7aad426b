data:
  - latest: now.csv
series:
  GDPC1: {label: Real GDP, transform: pct_annualized}
  PAYEMS: {transform: diff, group: Labor}
  INDPRO: {transform: pct, group: Output}
targets: [GDPC1]
model: {factors: 1, lags: 1}
refit: never
output: results
