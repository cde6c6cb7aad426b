# The small euro-area model of Banbura and Modugno (2014).
data:
  - latest: euro_bm14/monthly.csv
  - latest: euro_bm14/quarterly.csv
series:
  ip_tot_cstr: {transform: log_diff}
  new_cars: {transform: log_diff}
  orders: {transform: log_diff}
  ret_turnover_defl: {transform: log_diff}
  ecs_ec_sent_ind: {transform: diff}
  pms_pmi: {transform: diff}
  urx: {transform: diff}
  extra_ea_trade_exp_val: {transform: log_diff}
  euro325: {transform: log_diff}
  raw_mat: {transform: log_diff}
  gdp: {transform: log_diff, frequency: quarterly, publication_lag: 2m}
  empl: {transform: log_diff, frequency: quarterly, publication_lag: 2m}
  capacity: {transform: diff, frequency: quarterly, publication_lag: 2m}
  gdp_us: {transform: log_diff, frequency: quarterly, publication_lag: 2m}
targets: [gdp]
horizon: 0
model: {estimator: em, factors: 2, lags: 2}
