# A nowcast of US GDP from the source data of the national accounts. It averages two models. One nowcasts each
# expenditure component and adds them up. The other regresses GDP growth directly on the same monthly data.
# docs/methods/components.md describes the method, and docs/methods/accuracy.md gives its errors.
#
#   export FRED_API_KEY=...       # free, from fred.stlouisfed.org
#   nowcast fetch us_accounts.yaml
#   nowcast fit us_accounts.yaml

data:
  - vintages: data/fred_accounts  # where the download is kept, with every past vintage
    download:
      fred: [
        GDPC1, PCECC96, PNFIC1, PRFIC1, GCEC1, EXPGSC1, IMPGSC1, CBIC1,
        GDP, PCEC, PNFI, PRFI, GCE, EXPGS, IMPGS,
        PCEC96, RSAFS, BOPTEXP, BOPTIMP, TTLCONS, AMDMVS, NEWORDER, BUSINV, AMDMTI,
        CPIAUCSL, CPILFESL, PCEPI, WPSFD49207, WPSID61, IQ, IR,
        INDPRO, IPBUSEQ, PAYEMS, USGOVT, UNRATE, HOUST, HSN1F, GACDISA066MSFRBNY, GACDFSA066MSFRBPHI,
      ]

series:
  GDPC1:   {label: Real GDP, transform: pct_annualized, publication_lag: 29d, group: National accounts}

  # GDP's components, in chained dollars. They are in log differences, so that monthly changes aggregate linearly.
  PCECC96: {label: Consumption, transform: log_diff, publication_lag: 29d, group: National accounts}
  PNFIC1:  {label: Business investment, transform: log_diff, publication_lag: 29d, group: National accounts}
  PRFIC1:  {label: Residential investment, transform: log_diff, publication_lag: 29d, group: National accounts}
  GCEC1:   {label: Government, transform: log_diff, publication_lag: 29d, group: National accounts}
  EXPGSC1: {label: Exports, transform: log_diff, publication_lag: 29d, group: National accounts}
  IMPGSC1: {label: Imports, transform: log_diff, publication_lag: 29d, group: National accounts}
  CBIC1:   {label: Inventory investment, transform: level, publication_lag: 29d, group: National accounts}

  # The same at current prices. Chained dollars do not add up, so these give the components' shares of GDP.
  GDP:   {label: Nominal GDP, transform: log_diff, publication_lag: 29d, group: National accounts}
  PCEC:  {label: Nominal consumption, transform: log_diff, publication_lag: 29d, group: National accounts}
  PNFI:  {label: Nominal business investment, transform: log_diff, publication_lag: 29d, group: National accounts}
  PRFI:  {label: Nominal residential investment, transform: log_diff, publication_lag: 29d, group: National accounts}
  GCE:   {label: Nominal government, transform: log_diff, publication_lag: 29d, group: National accounts}
  EXPGS: {label: Nominal exports, transform: log_diff, publication_lag: 29d, group: National accounts}
  IMPGS: {label: Nominal imports, transform: log_diff, publication_lag: 29d, group: National accounts}

  # With `exclude: true`, these nominal series and deflators enter the model only through the formulas below.
  RSAFS:    {label: Retail sales, publication_lag: 15d, exclude: true}
  BOPTEXP:  {label: Exports of goods and services, publication_lag: 36d, exclude: true}
  BOPTIMP:  {label: Imports of goods and services, publication_lag: 36d, exclude: true}
  TTLCONS:  {label: Construction spending, publication_lag: 32d, exclude: true}
  AMDMVS:   {label: Durable goods shipments, publication_lag: 26d, exclude: true}
  NEWORDER: {label: Core capital goods orders, publication_lag: 26d, exclude: true}
  BUSINV:   {label: Business inventories, publication_lag: 45d, exclude: true}
  AMDMTI:   {label: Durable goods inventories, publication_lag: 26d, exclude: true}
  CPILFESL: {label: Core consumer prices, publication_lag: 16d, exclude: true}
  PCEPI:    {label: PCE prices, publication_lag: 30d, exclude: true}

  # The monthly source data of the national accounts, deflated. `interpolate` fills in October 2025, which has no CPI.
  PCEC96:            {label: Real consumption, transform: log_diff, publication_lag: 30d, group: Consumption}
  real_retail:       {label: Real retail sales, formula: RSAFS / interpolate(CPIAUCSL), transform: log_diff, group: Consumption}
  real_exports:      {label: Real exports, formula: BOPTEXP / interpolate(IQ), transform: log_diff, group: Trade}
  real_imports:      {label: Real imports, formula: BOPTIMP / interpolate(IR), transform: log_diff, group: Trade}
  real_construction: {label: Real construction, formula: TTLCONS / interpolate(CPILFESL), transform: log_diff, group: Construction}
  real_shipments:    {label: Real durable shipments, formula: AMDMVS / interpolate(CPILFESL), transform: log_diff, group: Manufacturing}
  real_orders:       {label: Real capital goods orders, formula: NEWORDER / interpolate(CPILFESL), transform: log_diff, group: Manufacturing}

  # Inventories are valued at cost, so their book value also rises with the prices of goods and materials. The national
  # accounts take those holding gains out. Multiplying by 1.2 and dividing by the price index turns millions of
  # dollars a month into billions of chained dollars a year.
  cost_inflation: {formula: "diff(log(WPSFD49207))", exclude: true}
  book_change:    {label: Change in book value, formula: "1.2 * diff(BUSINV) / PCEPI", transform: level, group: Inventories}
  holding_gains:  {label: Holding gains on goods, formula: "1.2 * lag(BUSINV, 1) * cost_inflation / PCEPI", transform: level, group: Inventories}
  materials_gains: {label: Holding gains on materials, formula: "1.2 * lag(BUSINV, 1) * diff(log(WPSID61)) / PCEPI", transform: level, group: Inventories}
  durable_stocks: {label: Change in durable inventories, formula: "1.2 * diff(AMDMTI) / lag(PCEPI, 1)", transform: level, group: Inventories}
  # GDP growth depends on the change in inventory investment, which is called the swing here.
  # The coefficient on `price_swing` estimates how much of a move in prices is a holding gain.
  stock_swing:    {label: Swing in inventories, formula: "100 * (diff(log(BUSINV)) - cost_inflation)", transform: diff, group: Inventories}
  price_swing:    {label: Swing in holding gains, formula: "100 * cost_inflation", transform: diff, group: Inventories}
  durable_swing:  {label: Swing in durable inventories, formula: "100 * diff(log(AMDMTI))", transform: diff, group: Inventories}

  CPIAUCSL:   {label: Consumer prices, transform: log_diff, across_gaps: true, publication_lag: 16d, group: Prices}
  WPSFD49207: {label: Producer prices of finished goods, transform: log_diff, publication_lag: 14d, group: Prices}
  WPSID61:    {label: Producer prices of materials, transform: log_diff, publication_lag: 14d, group: Prices}
  IQ:         {label: Export prices, transform: log_diff, across_gaps: true, publication_lag: 13d, group: Prices}
  IR:         {label: Import prices, transform: log_diff, across_gaps: true, publication_lag: 13d, group: Prices}
  INDPRO:     {label: Industrial production, transform: log_diff, publication_lag: 16d, group: Manufacturing}
  IPBUSEQ:    {label: Production of business equipment, transform: log_diff, publication_lag: 16d, group: Manufacturing}
  PAYEMS:     {label: Payroll employment, transform: log_diff, publication_lag: 5d, group: Labor}
  USGOVT:     {label: Government employment, transform: log_diff, publication_lag: 5d, group: Labor}
  UNRATE:     {label: Unemployment rate, transform: diff, across_gaps: true, publication_lag: 5d, group: Labor}
  HOUST:      {label: Housing starts, transform: log_diff, publication_lag: 18d, group: Construction}
  HSN1F:      {label: New home sales, transform: log_diff, publication_lag: 26d, group: Construction}
  GACDISA066MSFRBNY:  {label: Empire State survey, transform: level, publication_lag: -15d, group: Surveys}
  GACDFSA066MSFRBPHI: {label: Philadelphia Fed survey, transform: level, publication_lag: -12d, group: Surveys}

targets: [GDPC1]
horizon: 1
sample: {start: 1993-02}  # when the construction data begin

model:
  estimator: pool     # the simple average of the two models below
  average: quantiles  # average their bands too, so that the band does not widen when they disagree
  factors: 2
  lags: 2
  leave_out:  # the series that each model does not use
    parts: ["*_swing"]
    top_down: [
      PCECC96, PNFIC1, PRFIC1, GCEC1, EXPGSC1, IMPGSC1, CBIC1, book_change, "*_gains", durable_stocks,
      GDP, PCEC, PNFI, PRFI, GCE, EXPGS, IMPGS,
    ]
  models:
    # Each component is regressed on its own source data. The number after an indicator is the prior mean of its
    # coefficient, which follows the methods of the national accounts. `std: 0` fixes the coefficient at that number,
    # where the component is compiled from that very series.
    parts:
      estimator: components
      student_t: 5          # Student-t errors with 5 degrees of freedom, so that outliers get little weight
      half_life: 10         # an observation's weight in the regressions halves every 10 years
      min_error_share: 0.3  # at least 30% of each series' variance is idiosyncratic, so none takes over a factor
      nominal: GDP
      parts:
        Consumption:
          series: PCECC96
          nominal: PCEC
          indicators: {PCEC96: {mean: 1, std: 0}}
        Business investment:
          series: PNFIC1
          nominal: PNFI
          indicators: {real_shipments: 0.3, real_construction: 0.2, IPBUSEQ: 0.1, real_orders: 0, real_imports: 0, real_exports: 0}
          own_lags: 1
        Residential investment:
          series: PRFIC1
          nominal: PRFI
          indicators: {real_construction: 0.5, HOUST: 0.1, HSN1F: 0.05}
          indicator_lags: 1  # a house takes months to build
          own_lags: 1
        Government:  # about half of it is pay, which in real terms follows employment
          series: GCEC1
          nominal: GCE
          indicators: {USGOVT: {mean: 0.5, std: 0.1}, real_construction: 0.1}
          own_lags: 1
        Exports:  # the deflator IQ covers only goods, so 0.2 of its change is added back for services
          series: EXPGSC1
          nominal: EXPGS
          indicators: {real_exports: {mean: 1, std: 0}, IQ: 0.2}
        Imports:
          series: IMPGSC1
          nominal: IMPGS
          sign: -1
          indicators: {real_imports: {mean: 1, std: 0}, IR: 0.2}
        Inventories:  # the change in book value, less holding gains
          series: CBIC1
          stocks: true
          indicators: {book_change: 0.7, holding_gains: -0.3, materials_gains: -0.2}
          indicator_lags: 1
          own_lags: 1
      subtotals:
        Net exports: [Exports, Imports]
        Final sales: [Consumption, Business investment, Residential investment, Government, Exports, Imports]
      # The unpublished months of each series below are forecast by a regression on its last three values, the
      # factors, and the `indicators` listed, which come out sooner.
      fill:
        real_retail: {}
        real_shipments: {indicators: [INDPRO]}
        durable_stocks: {}
        PCEC96: {indicators: [real_retail, CPIAUCSL]}
        real_exports: {indicators: [IQ, real_shipments]}
        real_imports: {indicators: [IR, real_retail]}
        real_construction: {indicators: [HOUST], indicator_lags: 2}
        holding_gains: {indicators: [WPSFD49207]}
        materials_gains: {indicators: [WPSID61]}
        book_change: {indicators: [durable_stocks, INDPRO, real_retail, real_imports, WPSFD49207, WPSID61]}

    # GDP growth is regressed directly on the monthly data, with coefficients shrunk towards zero (ridge).
    top_down:
      estimator: bridge
      student_t: 5
      half_life: 10
      min_error_share: 0.3
      compound: true        # regress in log differences, and convert the result to a percentage change
      indicators: [PCEC96, real_exports, real_imports, real_construction, real_shipments, stock_swing, price_swing, INDPRO, PAYEMS]
      fill:
        real_retail: {}
        real_shipments: {indicators: [INDPRO]}
        durable_swing: {}
        price_swing: {}
        PCEC96: {indicators: [real_retail, CPIAUCSL]}
        real_exports: {indicators: [IQ, real_shipments]}
        real_imports: {indicators: [IR, real_retail]}
        real_construction: {indicators: [HOUST], indicator_lags: 2}
        stock_swing: {indicators: [durable_swing, INDPRO, real_retail, real_imports]}
