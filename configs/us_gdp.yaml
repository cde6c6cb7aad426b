# US GDP from 25 series, with the transforms and blocks of the New York Fed's example model.
#
#   nowcast fit us_gdp.yaml
#   nowcast news us_gdp.yaml --from 2016-06-29 --to 2016-07-29

data:
  # One file for each date, holding all that was known then. Paths are relative to this file.
  # For one file that you overwrite with each download, write `latest: my_data.csv`.
  - vintages: ../sample_data/us/*.csv

# Columns that are not named here are left out. Every series loads on the global factor and on its `blocks`.
# News is summed by `group`.
series:
  GDPC1:    {label: Real GDP, frequency: quarterly, transform: pct_annualized, group: National accounts, blocks: [real]}
  DSPIC96:  {label: Real disposable income, transform: pct, group: National accounts, blocks: [real]}

  PAYEMS:   {label: Payroll employment, transform: diff, group: Labor, blocks: [labor]}
  JTSJOL:   {label: Job openings, transform: diff, group: Labor, blocks: [labor]}
  UNRATE:   {label: Unemployment rate, transform: diff, group: Labor, blocks: [labor]}
  ULCNFB:   {label: Unit labor cost, frequency: quarterly, transform: pct_annualized, group: Labor, blocks: [labor]}

  INDPRO:   {label: Industrial production, transform: pct, group: Manufacturing, blocks: [real]}
  TCU:      {label: Capacity utilization, transform: diff, group: Manufacturing, blocks: [real]}
  DGORDER:  {label: Durable goods orders, transform: pct, group: Manufacturing, blocks: [real]}
  BUSINV:   {label: Business inventories, transform: pct, group: Manufacturing, blocks: [real]}

  RSAFS:    {label: Retail sales, transform: pct, group: Consumption, blocks: [real]}
  PCEC96:   {label: Real consumption, transform: pct, group: Consumption, blocks: [real]}

  HOUST:    {label: Housing starts, transform: pct, group: Housing, blocks: [real]}
  PERMIT:   {label: Building permits, transform: diff, group: Housing, blocks: [real]}
  TTLCONS:  {label: Construction spending, transform: pct, group: Housing, blocks: [real]}

  BOPTEXP:  {label: Exports, transform: pct, group: Trade, blocks: [real]}
  BOPTIMP:  {label: Imports, transform: pct, group: Trade, blocks: [real]}
  IQ:       {label: Export prices, transform: pct, group: Trade}
  IR:       {label: Import prices, transform: pct, group: Trade}

  CPIAUCSL: {label: Consumer prices, transform: pct, group: Prices}
  CPILFESL: {label: Core consumer prices, transform: pct, group: Prices}
  PCEPI:    {label: PCE prices, transform: pct, group: Prices}
  PCEPILFE: {label: Core PCE prices, transform: pct, group: Prices}

  GACDISA066MSFRBNY:  {label: Empire State survey, transform: level, group: Surveys, blocks: [soft]}
  GACDFSA066MSFRBPHI: {label: Philadelphia Fed survey, transform: level, group: Surveys, blocks: [soft]}

targets: [GDPC1]
horizon: 1  # also forecast the next quarter

model:
  estimator: em
  factors: {global: 1, soft: 1, real: 1, labor: 1}  # or a number, or auto
  lags: 1
  idiosyncratic: ar1
