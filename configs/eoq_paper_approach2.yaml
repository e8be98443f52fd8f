# Dellino, Kleijnen and Meloni (2009), sections 5.2.2 and 5.2.3, to the letter.
# The std comes from 100 sampled demands, so the answer swings with the seed.
# eoq_approach2.yaml integrates the same kind of model exactly instead.
name: EOQ, the paper's Approach 2
seed: 1
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800, low: 0}
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {approach: 2, points: 250, method: lhs, sampling: lhs}
fit:
  kernel: gaussian
  noise: none
  two_level: {points: 25, scenarios: 100}
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 8250
pareto: {thresholds: 10}
bootstrap: {method: percentile, resamples: 1000, confidence: 0.9}
