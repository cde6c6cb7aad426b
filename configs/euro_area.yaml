# A nowcast of euro-area GDP, with data from Eurostat and the ECB. No API key is needed.
#
#   nowcast run euro_area.yaml --fetch
#
# These data sets (`flow`) hold only the latest values. A backtest therefore uses revised data, and works out from
# each `publication_lag` which periods were known on a past date.
# Past vintages are in other data sets, which this spec does not use: Eurostat's ei_na_q_vtg, ei_is_m_vtg and
# ei_lm_m_vtg, and the ECB's RTD.
# EA21 is Eurostat's code for the euro area of 21 countries. The code changes when another country joins.

data:
  - latest: data/euro_area/gdp.csv
    download: {sdmx: ESTAT, flow: namq_10_gdp, key: Q.CLV_I15.SCA.B1GQ.EA21}
    rename: {"*.B1GQ.*": gdp}
  - latest: data/euro_area/industry.csv
    download: {sdmx: ESTAT, flow: sts_inpr_m, key: M.PRD.B-D+MIG_CAG+MIG_ING+MIG_COG.SCA.I21.EA21}
    rename: {"*.B-D.*": industry, "*.MIG_CAG.*": capital_goods, "*.MIG_ING.*": intermediate_goods, "*.MIG_COG.*": consumer_goods}
  - latest: data/euro_area/construction.csv
    download: {sdmx: ESTAT, flow: sts_copr_m, key: M.PRD.F.SCA.I21.EA21}
    rename: {"*.F.*": construction}
  - latest: data/euro_area/retail.csv
    download: {sdmx: ESTAT, flow: sts_trtu_m, key: M.VOL_SLS.G47.SCA.I21.EA21}
    rename: {"*.G47.*": retail}
  - latest: data/euro_area/unemployment.csv
    download: {sdmx: ESTAT, flow: une_rt_m, key: M.SA.TOTAL.PC_ACT.T.EA21}
    rename: {"*.PC_ACT.*": unemployment}
  - latest: data/euro_area/surveys.csv
    download: {sdmx: ESTAT, flow: ei_bssi_m_r2, key: M.BS-ESI-I+BS-ICI-BAL+BS-SCI-BAL+BS-CSMCI-BAL.SA.EA21}
    rename: {"*-ESI-*": sentiment, "*-ICI-*": industry_survey, "*-SCI-*": services_survey, "*-CSMCI-*": consumer_survey}
  - latest: data/euro_area/dollar.csv
    download: {sdmx: ECB, flow: EXR, key: M.USD.EUR.SP00.A}
    rename: {"*.USD.*": dollar}

series:
  gdp:                {label: Real GDP, transform: pct, publication_lag: 30d, group: National accounts}
  industry:           {label: Industrial production, transform: log_diff, publication_lag: 45d, group: Production}
  capital_goods:      {label: Production of capital goods, transform: log_diff, publication_lag: 45d, group: Production}
  intermediate_goods: {label: Production of intermediate goods, transform: log_diff, publication_lag: 45d, group: Production}
  consumer_goods:     {label: Production of consumer goods, transform: log_diff, publication_lag: 45d, group: Production}
  construction:       {label: Construction, transform: log_diff, publication_lag: 49d, group: Production}
  retail:             {label: Retail volume, transform: log_diff, publication_lag: 36d, group: Consumption}
  unemployment:       {label: Unemployment rate, transform: diff, publication_lag: 32d, group: Labour}
  sentiment:          {label: Economic sentiment, transform: diff, publication_lag: 0d, group: Surveys}
  industry_survey:    {label: Industrial confidence, transform: diff, publication_lag: 0d, group: Surveys}
  services_survey:    {label: Services confidence, transform: diff, publication_lag: 0d, group: Surveys}
  consumer_survey:    {label: Consumer confidence, transform: diff, publication_lag: 0d, group: Surveys}
  dollar:             {label: Dollars per euro, transform: log_diff, publication_lag: 1d, group: Financial}

targets: [gdp]
sample: {start: 2000-02}

model: {estimator: auto}
