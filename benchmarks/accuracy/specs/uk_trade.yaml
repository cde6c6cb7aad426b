# Nine UK export series from 436 indicators (Mosley, Chan and Gibberd 2023, section 4.2).
data:
  - latest: uk_trade/data.csv
series:
  "*": {transform: diff, publication_lag: 1m}
  "target.*": {publication_lag: 2m, group: Exports}
  "indicators.iop.*": {publication_lag: 2m, group: Production}
  "indicators.cpi.*": {group: Consumer prices}
  "indicators.ppi.*": {group: Producer prices}
  "indicators.exchange.*": {group: Exchange rates}
  "indicators.?ci*": {group: Confidence}
  "indicators.google.*": {publication_lag: 0m, group: Searches}
targets: ["target.*"]
horizon: 0
model: {estimator: em, factors: 4, lags: 1}
