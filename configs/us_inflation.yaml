# A nowcast of US inflation from weekly petrol prices and daily oil prices. It covers the consumer price index (CPI)
# and the price index of personal consumption expenditures (PCE), each headline and core.
# docs/guides/inflation.md shows how to use it, and docs/methods/inflation.md describes the method.
#
#   export FRED_API_KEY=...       # free, from fred.stlouisfed.org
#   nowcast run us_inflation.yaml --fetch

data:
  - vintages: data/fred_inflation  # where the download is kept, with every past vintage
    download: {fred: [CPIAUCSL, CPILFESL, PCEPI, PCEPILFE]}
  - latest: data/fred_energy       # these prices are seldom revised, so their vintages are not needed
    download: {fred: [GASREGW, DCOILBRENTEU]}

series:
  # No CPI was published for October 2025. With `across_gaps`, November is compared with September.
  CPIAUCSL: {label: CPI, role: prices, transform: pct, publication_lag: 12d, across_gaps: true, group: CPI}
  CPILFESL: {label: Core CPI, role: prices, transform: pct, publication_lag: 12d, across_gaps: true, group: CPI}
  PCEPI:    {label: PCE prices, role: prices, transform: pct, publication_lag: 28d, across_gaps: true, group: PCE}
  PCEPILFE: {label: Core PCE prices, role: prices, transform: pct, publication_lag: 28d, across_gaps: true, group: PCE}

  # The change in this moving average is the mean of core inflation over the twelve months before.
  core_trend: {label: Trend of core CPI, formula: "lag(mean(interpolate(CPILFESL), 12), 1)", transform: pct, group: CPI}

  DCOILBRENTEU: {label: Brent oil, role: prices, transform: log_diff, publication_lag: 1d, group: Oil}
  GASREGW:      {label: Petrol at the pump, publication_lag: 1d, exclude: true}

  # Petrol has more weight in the CPI when its price is high, and the square root allows for that. At $3 a gallon,
  # the change in this series equals the percentage change in the price. At $4, it is 15% larger.
  petrol:
    label: Petrol
    role: prices
    formula: "200 * (GASREGW / 3) ** 0.5"
    transform: diff
    units: "% change, scaled to $3 a gallon"
    group: Petrol

  # A month that ends above its average will be followed by a higher average, even if prices then stand still.
  petrol_momentum:
    label: Petrol's momentum
    formula: "100 * log(GASREGW / mean(GASREGW, 4))"
    transform: level
    aggregation: end
    units: "% above its four-week average"
    group: Petrol

targets: [CPIAUCSL, CPILFESL, PCEPI, PCEPILFE]
horizon: 1
sample: {start: 1991-03}  # when the weekly petrol prices begin without gaps

model:
  estimator: bridge
  half_life: 3          # an observation's weight halves every 3 years, as index weights and seasonal patterns change
  factors: 1            # this factor forecasts oil and petrol's momentum, which have no equation below
  lags: 1
  min_error_share: 0.3  # at least 30% of each series' variance is idiosyncratic, so none takes over the factor
  # Each series below is forecast by its own regression, which can use the forecasts of the series above it.
  # The number after an indicator is the prior mean of its coefficient. `std: 0` fixes the coefficient at that mean.
  fill:
    petrol:
      indicators: [DCOILBRENTEU, petrol_momentum]
      indicator_lags: 1
      own_lags: 0
      seasonal_dummies: true
      factors: false
    core_trend: {own_lags: 1, factors: false}
    CPILFESL:
      indicators: {core_trend: {mean: 0.7, std: 0}}
      own_lags: 1
      factors: false
    CPIAUCSL:  # the prior means are the weights of core prices and petrol in the index
      indicators: {CPILFESL: {mean: 0.8, std: 0.05}, petrol: 0.04}
      indicator_lags: 1
      own_lags: 1
      seasonal_dummies: true  # the CPI is seasonally adjusted, and petrol prices are not
      factors: false
    PCEPILFE:
      indicators: {CPILFESL: 0.6, core_trend: 0.2}
      own_lags: 3
      factors: false
    PCEPI:  # core has a weight of 0.88, and food and energy contribute 0.6 times what they contribute to the CPI
      indicators: {PCEPILFE: 0.88, CPIAUCSL: 0.6, CPILFESL: -0.48}
      own_lags: 0
      factors: false
