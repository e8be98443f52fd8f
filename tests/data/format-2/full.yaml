seed: 1
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {values: [7000, 8000, 9000], counts: [20, 60, 20]}
simulator: {python: sim.py:simulate}
outputs: [cost]
design: {approach: 2, points: 15, replications: 2}
refine: {budget: 4, domain_reduction: true}
fit: {kernel: power-exponential, trend: linear}
optimize:
  minimize: worst_mean(cost)
  subject_to: [std(cost) <= 6580]
pareto: {thresholds: 2}
bootstrap: {resamples: 40}
confirm: {runs: 3, neighbours: 0}
