seed: 1
decisions:
  Q: {low: 15000, high: 45000, type: integer}
environment:
  a: {values: [6000, 8000, 10000], counts: [5, 10, 5]}
simulator: {python: sim.py:simulate}
outputs: [cost]
design: {approach: 1, points: 6, replications: 2}
optimize:
  minimize: worst_mean(cost)
  subject_to: [prob(cost <= 120000) >= 0.99]
pareto: {thresholds: [0.5, 0.9]}
bootstrap: {resamples: 40}
confirm: {runs: 5, neighbours: 0}
