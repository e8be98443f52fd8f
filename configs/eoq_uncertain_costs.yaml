# The study that Dellino, Kleijnen and Meloni (2010) outline: the demand and all three cost
# coefficients are uncertain. Each is given a standard deviation of 10% of its mean here.
name: EOQ with uncertain demand and costs
seed: 1
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800, low: 0}
  K: {dist: normal, mean: 12000, std: 1200, low: 0}
  c: {dist: normal, mean: 10, std: 1, low: 0}
  h: {dist: normal, mean: 0.3, std: 0.03, low: 0}
simulator:
  python: robustcli.examples.eoq:simulate
outputs: [cost]
design: {approach: 1, points: 10, scenarios: 40}
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 11560
pareto: {thresholds: 10}
