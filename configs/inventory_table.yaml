# Runs that already exist: an (s, S) inventory system, with integer decisions and noisy outputs.
# The data are Table 1 of Biles, Kleijnen, van Beers and van Nieuwenhuyse, "Kriging metamodeling
# in constrained simulation optimization: an explorative study", Winter Simulation Conference 2007.
name: (s, S) inventory from a published table
decisions:
  s: {low: 20, high: 39, type: integer}
  S: {low: 40, high: 78, type: integer}
simulator:
  table: data/biles2007_table1.csv
outputs: [Hold, Short, Total]
fit: {noise: estimate}
optimize:
  minimize: mean(Total)
  subject_to:
    - mean(Short) <= 10
    - mean(Hold) <= 25
pareto: {thresholds: 6}
