# A bridge equation that regresses US GDP growth on deflated monthly data. It is the model `top_down` of
# us_accounts.yaml, cut down to the series in the sample data.
#
#   nowcast fit us_top_down.yaml --as-of 2016-07-28
#   nowcast news us_top_down.yaml --from 2016-06-29 --to 2016-07-29

data:
  - vintages: ../sample_data/us/*.csv

series:
  GDPC1: {label: Real GDP, transform: pct_annualized, publication_lag: 29d, group: National accounts}

  # With `exclude: true`, these enter the model only through the formulas below.
  RSAFS:    {label: Retail sales, publication_lag: 15d, exclude: true}
  BOPTEXP:  {label: Exports, publication_lag: 36d, exclude: true}
  BOPTIMP:  {label: Imports, publication_lag: 36d, exclude: true}
  TTLCONS:  {label: Construction spending, publication_lag: 32d, exclude: true}
  DGORDER:  {label: Durable goods orders, publication_lag: 26d, exclude: true}
  BUSINV:   {label: Business inventories, publication_lag: 45d, exclude: true}
  CPILFESL: {label: Core consumer prices, publication_lag: 16d, exclude: true}
  PPIFIS:   {label: Producer prices, publication_lag: 14d, exclude: true}

  # The monthly source data of the national accounts, deflated. `interpolate` fills in October 2025, which has no CPI.
  PCEC96:            {label: Real consumption, transform: log_diff, publication_lag: 30d, group: Consumption}
  real_retail:       {label: Real retail sales, formula: RSAFS / interpolate(CPIAUCSL), transform: log_diff, group: Consumption}
  real_exports:      {label: Real exports, formula: BOPTEXP / interpolate(IQ), transform: log_diff, group: Trade}
  real_imports:      {label: Real imports, formula: BOPTIMP / interpolate(IR), transform: log_diff, group: Trade}
  real_construction: {label: Real construction, formula: TTLCONS / interpolate(CPILFESL), transform: log_diff, group: Construction}
  real_orders:       {label: Real durable goods orders, formula: DGORDER / interpolate(CPILFESL), transform: log_diff, group: Manufacturing}

  # Inventories are valued at the prices of the last few months, so they are deflated by a three-month average.
  # GDP growth depends on the change in inventory investment, which is called the swing here.
  stock_prices: {formula: "mean(splice(PPIFIS, CPIAUCSL), 3)", exclude: true}  # the CPI stands in before 2009
  stock_swing:  {label: Swing in inventories, formula: "100 * diff(log(BUSINV / stock_prices))", transform: diff, group: Inventories}

  CPIAUCSL: {label: Consumer prices, transform: log_diff, across_gaps: true, publication_lag: 16d, group: Prices}
  IQ:       {label: Export prices, transform: log_diff, across_gaps: true, publication_lag: 13d, group: Prices}
  IR:       {label: Import prices, transform: log_diff, across_gaps: true, publication_lag: 13d, group: Prices}
  INDPRO:   {label: Industrial production, transform: log_diff, publication_lag: 16d, group: Manufacturing}
  PAYEMS:   {label: Payroll employment, transform: log_diff, publication_lag: 5d, group: Labor}
  UNRATE:   {label: Unemployment rate, transform: diff, across_gaps: true, publication_lag: 5d, group: Labor}
  HOUST:    {label: Housing starts, transform: log_diff, publication_lag: 18d, group: Construction}
  HSN1F:    {label: New home sales, transform: log_diff, publication_lag: 26d, group: Construction}
  GACDISA066MSFRBNY:  {label: Empire State survey, transform: level, publication_lag: -15d, group: Surveys}
  GACDFSA066MSFRBPHI: {label: Philadelphia Fed survey, transform: level, publication_lag: -12d, group: Surveys}

targets: [GDPC1]
horizon: 1
sample: {start: 1993-02}  # when the construction data begin

model:
  estimator: bridge
  factors: 2
  student_t: 5          # Student-t errors with 5 degrees of freedom, so that outliers get little weight
  half_life: 10         # an observation's weight in the regressions halves every 10 years
  min_error_share: 0.3  # at least 30% of each series' variance is idiosyncratic, so none takes over a factor
  compound: true        # regress in log differences, and convert the result to a percentage change
  indicators: [PCEC96, real_exports, real_imports, real_construction, real_orders, stock_swing, INDPRO, PAYEMS]
  # The unpublished months of each series below are forecast by a regression on its last three values, the
  # factors, and the `indicators` listed, which come out sooner.
  fill:
    real_retail: {}
    PCEC96: {indicators: [real_retail, CPIAUCSL]}
    real_exports: {indicators: [IQ]}
    real_imports: {indicators: [IR, real_retail]}
    real_construction: {indicators: [HOUST], indicator_lags: 2}
    stock_swing: {indicators: [INDPRO, real_retail, real_imports]}
