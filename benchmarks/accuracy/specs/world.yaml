# One economy's GDP. economies.py sets the files and the series.
data:
  - latest: world/FRA/monthly.csv
  - latest: world/FRA/quarterly.csv
targets: [gdp]
