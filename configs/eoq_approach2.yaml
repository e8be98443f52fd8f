# Approach 2: one model over order quantity and demand together.
# The true robust optimum is Q = 38400, at a mean cost of 88260.
name: EOQ with uncertain demand, Approach 2
seed: 1
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800, low: 0}
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {approach: 2, points: 250}
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 8250
pareto: {thresholds: 10}
bootstrap: {resamples: 1000, confidence: 0.9}
