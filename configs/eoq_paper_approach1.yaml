# Dellino, Kleijnen and Meloni (2009), sections 5.2.1 and 5.2.3, to the letter.
# The std of 25 sampled demands is off by a few percent, so the answer swings with the seed,
# and about half of all seeds find the threshold infeasible. eoq_approach1.yaml does not.
name: EOQ, the paper's Approach 1
seed: 1
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800, low: 0}
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {approach: 1, points: 10, scenarios: 25, method: grid, sampling: lhs}
fit: {kernel: gaussian, noise: none}
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 8250
pareto: {thresholds: 10}
bootstrap: {method: percentile, resamples: 1000, confidence: 0.9}
