# What `python -m benchmarks.accuracy.choose us` chose on data up to 2016. These keys go over specs/us_realtime.yaml.
sample: {start: 1993-01}
model:
  estimator: bridge
  indicators: [PCEC96, RSAFS, BOPTEXP, BOPTIMP, TTLCONS, HOUST, BUSINV, AMDMVS, AMDMTI, INDPRO, PAYEMS]
  student_t: 5
  drifting_mean: 0.3
