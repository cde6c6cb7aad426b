# US GDP from 25 series, with the transforms and blocks of the New York Fed's example model.
# This is one Gaussian factor model, estimated by maximum likelihood. It is here for comparison, and gdp.yaml gives
# a steadier nowcast.
#
#   nowcast fit us_gdp.yaml
#   nowcast news us_gdp.yaml --from 2016-06-29 --to 2016-07-29

data:
  # Each file is a vintage: all the data as they were known on the date in its name. Paths are relative to this spec.
  # If you keep one file and overwrite it with each download, write `latest: my_data.csv` instead.
  - vintages: ../sample_data/us/*.csv

# Columns that are not named here are left out.
# Every series loads on the global factor, and on the factor of each block that it lists under `blocks`.
# `transform` makes a series stationary: `pct` is its percentage change, and `diff` its first difference.
# `publication_lag` is the usual time from a period's end to its release. It is negative for an early survey.
# `group` is the heading under which reports add up the impacts of releases.
# `across_gaps` lets the model use the change across a month that was never published, such as October 2025.
series:
  GDPC1:    {label: Real GDP, transform: pct_annualized, publication_lag: 29d, group: National accounts, blocks: [real]}
  DSPIC96:  {label: Real disposable income, transform: pct, publication_lag: 29d, group: National accounts, blocks: [real]}

  PAYEMS:   {label: Payroll employment, transform: diff, publication_lag: 5d, group: Labor, blocks: [labor]}
  JTSJOL:   {label: Job openings, transform: diff, publication_lag: 39d, group: Labor, blocks: [labor]}
  UNRATE:   {label: Unemployment rate, transform: diff, across_gaps: true, publication_lag: 5d, group: Labor, blocks: [labor]}
  ULCNFB:   {label: Unit labor cost, transform: pct_annualized, publication_lag: 36d, group: Labor, blocks: [labor]}

  INDPRO:   {label: Industrial production, transform: pct, publication_lag: 16d, group: Manufacturing, blocks: [real]}
  TCU:      {label: Capacity utilization, transform: diff, publication_lag: 16d, group: Manufacturing, blocks: [real]}
  DGORDER:  {label: Durable goods orders, transform: pct, publication_lag: 26d, group: Manufacturing, blocks: [real]}
  BUSINV:   {label: Business inventories, transform: pct, publication_lag: 45d, group: Manufacturing, blocks: [real]}

  RSAFS:    {label: Retail sales, transform: pct, publication_lag: 14d, group: Consumption, blocks: [real]}
  PCEC96:   {label: Real consumption, transform: pct, publication_lag: 29d, group: Consumption, blocks: [real]}

  HOUST:    {label: Housing starts, transform: pct, publication_lag: 18d, group: Housing, blocks: [real]}
  PERMIT:   {label: Building permits, transform: diff, publication_lag: 18d, group: Housing, blocks: [real]}
  TTLCONS:  {label: Construction spending, transform: pct, publication_lag: 32d, group: Housing, blocks: [real]}

  BOPTEXP:  {label: Exports, transform: pct, publication_lag: 35d, group: Trade, blocks: [real]}
  BOPTIMP:  {label: Imports, transform: pct, publication_lag: 35d, group: Trade, blocks: [real]}
  IQ:       {label: Export prices, transform: pct, publication_lag: 13d, group: Trade}
  IR:       {label: Import prices, transform: pct, publication_lag: 13d, group: Trade}

  CPIAUCSL: {label: Consumer prices, transform: pct, across_gaps: true, publication_lag: 16d, group: Prices}
  CPILFESL: {label: Core consumer prices, transform: pct, across_gaps: true, publication_lag: 16d, group: Prices}
  PCEPI:    {label: PCE prices, transform: pct, publication_lag: 29d, group: Prices}
  PCEPILFE: {label: Core PCE prices, transform: pct, publication_lag: 29d, group: Prices}

  GACDISA066MSFRBNY:  {label: Empire State survey, transform: level, publication_lag: -15d, group: Surveys, blocks: [soft]}
  GACDFSA066MSFRBPHI: {label: Philadelphia Fed survey, transform: level, publication_lag: -12d, group: Surveys, blocks: [soft]}

targets: [GDPC1]
horizon: 1  # also forecast the next quarter

model:
  estimator: em
  factors: {global: 1, soft: 1, real: 1, labor: 1}  # factors in each block; without blocks, give a number or auto
  lags: 1
