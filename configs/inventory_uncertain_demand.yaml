# The (s, S) system when the demand rate is not known either. The std is that of the mean cost over
# the rates; `randomness: include` would add each 120-day period's own luck.
name: (s, S) inventory with an uncertain demand rate
seed: 1
decisions:
  s: {low: 20, high: 45, type: integer}
  S: {low: 40, high: 90, type: integer}
environment:
  demand_rate: {dist: normal, mean: 10, std: 1, low: 5}
simulator:
  python: robustcli.examples.inventory:simulate
outputs: [Total, Hold, Short]
design: {approach: 2, points: 150, replications: 5}
optimize:
  minimize: mean(Total)
  subject_to:
    - quantile(Short, 0.9) <= 8
    - S - s >= 10
pareto: {thresholds: 6}
