# US GDP from 117 FRED-MD series.
#
#   nowcast fit fred_md.yaml

data:
  # A file named for a month is taken as the data known on that month's last day. Add later files to the same folder.
  - vintages: ../sample_data/fred_md/*.csv.gz

series:
  "*": {}  # use every column, with the transform that its FRED-MD code in the file gives
  GDPC1: {label: Real GDP, frequency: quarterly, transform: pct_annualized}  # overrides "*" for GDP
  # These have no value for October 2025, or for April 2020 (CP3Mx). Use the change across the gap.
  UNRATE: {across_gaps: true}
  "UEMP*": {across_gaps: true}
  "C*16OV": {across_gaps: true}
  HWIURATIO: {across_gaps: true}
  M2REAL: {across_gaps: true}
  CP3Mx: {across_gaps: true}

targets: [GDPC1]

sample:
  start: 1985-01
  exclude: [2020-03..2020-09]  # this model is Gaussian, so the pandemic would dominate its estimates

model:
  estimator: em
  factors: 4
  lags: 2
