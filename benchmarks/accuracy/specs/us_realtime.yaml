# US GDP on 461 real-time vintages, 2016 to 2025. The lags serve only to cut pseudo vintages before 2017.
data:
  - vintages: us_realtime/weekly_vintages_long.csv
series:
  PAYEMS: {transform: diff, publication_lag: 5d, blocks: [labor]}
  JTSJOL: {transform: diff, publication_lag: 39d, blocks: [labor]}
  GDPC1: {transform: pct_annualized, publication_lag: 29d, blocks: [real]}
  CPIAUCSL: {transform: pct, publication_lag: 16d}
  DGORDER: {transform: pct, publication_lag: 26d, blocks: [real]}
  RSAFS: {transform: pct, publication_lag: 14d, blocks: [real]}
  UNRATE: {transform: diff, publication_lag: 5d, blocks: [labor]}
  HOUST: {transform: pct, publication_lag: 18d, blocks: [real]}
  INDPRO: {transform: pct, publication_lag: 16d, blocks: [real]}
  DSPIC96: {transform: pct, publication_lag: 30d, blocks: [real]}
  BOPTEXP: {transform: pct, publication_lag: 36d, blocks: [real]}
  BOPTIMP: {transform: pct, publication_lag: 36d, blocks: [real]}
  TTLCONS: {transform: pct, publication_lag: 32d, blocks: [real]}
  IR: {transform: pct, publication_lag: 13d}
  CPILFESL: {transform: pct, publication_lag: 16d}
  PCEPILFE: {transform: pct, publication_lag: 30d}
  PCEPI: {transform: pct, publication_lag: 30d}
  PERMIT: {transform: diff, publication_lag: 18d, blocks: [real]}
  TCU: {transform: diff, publication_lag: 16d, blocks: [real]}
  BUSINV: {transform: pct, publication_lag: 45d, blocks: [real]}
  ULCNFB: {transform: pct_annualized, publication_lag: 36d, blocks: [labor]}
  IQ: {transform: pct, publication_lag: 13d}
  GACDISA066MSFRBNY: {transform: level, publication_lag: -15d, blocks: [soft]}
  PCEC96: {transform: pct, publication_lag: 30d, blocks: [real]}
  GACDFSA066MSFRBPHI: {transform: level, publication_lag: -12d, blocks: [soft]}
  AMDMVS: {transform: pct, publication_lag: 26d, blocks: [real]}
  AMDMUO: {transform: pct, publication_lag: 26d, blocks: [real]}
  AMDMTI: {transform: pct, publication_lag: 26d, blocks: [real]}
targets: [GDPC1]
horizon: 0
sample: {exclude: [2020-03..2020-09]}
model:
  estimator: em
  factors: {global: 1, soft: 1, real: 1, labor: 1}
  lags: 1
