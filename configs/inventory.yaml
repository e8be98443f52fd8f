# Experiment 1 of Biles et al. (2007): a random simulator, 20 points and 5 replications.
# The true optimum is a mean cost of 118.0 near (s, S) = (25, 61), and very flat.
name: (s, S) inventory
seed: 1
decisions:
  s: {low: 20, high: 39, type: integer}
  S: {low: 40, high: 78, type: integer}
simulator:
  python: robustcli.examples.inventory:simulate
outputs: [Total, Hold, Short]
design: {points: 20, replications: 5}
optimize:
  minimize: mean(Total)
  subject_to:
    - mean(Short) <= 10
    - mean(Hold) <= 25
    - S - s >= 5
pareto: {thresholds: 8}
confirm: {runs: 30, neighbours: 1}
