# Insulating a pipe, as a stand-in for your problem. Edit this file, replace results.csv, then:
#   robustcli run study.yaml             for the answer, and runs/study/report.html
#   robustcli suggest study.yaml -n 5    for the runs most worth adding to the table
name: My table of results

# What you control. Add `type: integer` for whole numbers, or `scale: log` for a wide range.
decisions:
  thickness: {low: 2, high: 20}

# What you don't control. Other forms: {dist: uniform, low: 0, high: 1}, lognormal, triangular,
# or your own observations, as in {data: weather.csv, column: cold}.
environment:
  cold: {dist: normal, mean: 30, std: 4}
  price: {dist: lognormal, mean: 2, std: 0.4}

# CSV, TSV, xlsx or parquet: a row per run, and a column for every name above and every output.
# The runs should span the decisions' ranges and most of the environment.
simulator:
  table: results.csv
outputs: [cost]

# The lowest average, within a limit on the risk. Other statistics: quantile(cost, 0.95),
# cvar(cost, 0.95), prob(cost <= 30), worst(cost).
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 2
