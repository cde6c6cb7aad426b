# US GDP from 117 FRED-MD series.
#
#   nowcast fit fred_md.yaml

data:
  # A file named for a month counts from that month's last day. Add later vintages beside it.
  - vintages: ../sample_data/fred_md/*.csv.gz

series:
  "*": {}  # every column, transformed by the file's own code
  GDPC1: {label: Real GDP, frequency: quarterly, transform: pct_annualized}  # later entries override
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
  exclude: [2020-03..2020-09]  # the pandemic's swings would dominate the estimates

model:
  estimator: em
  factors: 4
  lags: 2
