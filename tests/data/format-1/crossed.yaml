decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800}
simulator: {python: sim.py:simulate}
outputs: [cost]
design: {points: 8, scenarios: 5}
optimize: {minimize: mean(cost), subject_to: std(cost) <= 8600}
pareto: {thresholds: 2}
bootstrap: {resamples: 40}
