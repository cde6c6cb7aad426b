# The economies of `nowcast init --country`, by template and ISO 3166 code. Their names come from the Unicode CLDR.
#
#   area       the service's code, if it is not the ISO one
#   lag        days from a quarter's end to the first estimate of GDP
#   quoted     the transform in which GDP is usually quoted. Default: pct
#   quarterly  indicators that the country publishes only by quarter
#   names      other names that people use; `name` replaces the CLDR's

eurostat:
  EA: {lag: 30, area: EA21, name: Euro area, names: [EZ, Eurozone, Euro zone, EA20]}
  AT: {lag: 30}
  BE: {lag: 30}
  BG: {lag: 45}
  CY: {lag: 45}
  CZ: {lag: 30, names: [Czech Republic]}
  DE: {lag: 30}
  DK: {lag: 51}
  EE: {lag: 30}
  ES: {lag: 30}
  FI: {lag: 30}
  FR: {lag: 30}
  GR: {lag: 66, area: EL}
  HR: {lag: 58, quoted: yoy_pct}
  HU: {lag: 30, quoted: yoy_pct}
  IE: {lag: 30}
  IT: {lag: 30}
  LT: {lag: 30}
  LU: {lag: 66}
  LV: {lag: 60}
  MT: {lag: 60}
  NL: {lag: 30, names: [Holland]}
  PL: {lag: 45, quoted: yoy_pct}
  PT: {lag: 30}
  RO: {lag: 45}
  SE: {lag: 30}
  SI: {lag: 45}
  SK: {lag: 45, quoted: yoy_pct, names: [Slovak Republic]}

oecd:
  # The members outside the EU.
  AU: {lag: 65, area: AUS, quarterly: [business_survey]}
  CA: {lag: 60, area: CAN, quoted: pct_annualized, quarterly: [business_survey]}
  CH: {lag: 60, area: CHE, quarterly: [employment, unemployment]}
  CL: {lag: 49, area: CHL, quoted: yoy_pct}
  CO: {lag: 46, area: COL, quoted: yoy_pct}
  CR: {lag: 45, area: CRI, quoted: yoy_pct}
  GB: {lag: 44, area: GBR, names: [UK, Britain, Great Britain]}
  IL: {lag: 47, area: ISR, quoted: pct_annualized}
  IS: {lag: 60, area: ISL, quoted: yoy_pct}
  JP: {lag: 46, area: JPN, quoted: pct_annualized, quarterly: [business_survey]}
  KR: {lag: 26, area: KOR, names: [Korea, Republic of Korea]}
  MX: {lag: 30, area: MEX}
  "NO": {lag: 52, area: NOR}
  NZ: {lag: 80, area: NZL, quarterly: [retail, employment, unemployment, business_survey, consumer_survey]}
  TR: {lag: 62, area: TUR, quoted: yoy_pct, names: [Turkey]}
  US: {lag: 30, area: USA, quoted: pct_annualized, names: [United States of America]}
  # The key partners, and the other members of the G20 whose quarterly accounts the OECD keeps up.
  AR: {lag: 80, area: ARG, quoted: yoy_pct}
  BR: {lag: 62, area: BRA}
  # China's adjusted quarterly rates begin in 2011, and do not compound to its headline rate.
  CN: {lag: 19, area: CHN, quoted: yoy_pct, given_as: yoy_pct}
  ID: {lag: 36, area: IDN, quoted: yoy_pct}
  IN: {lag: 60, area: IND, quoted: yoy_pct}
  SA: {lag: 31, area: SAU, quoted: yoy_pct}
  ZA: {lag: 66, area: ZAF}
