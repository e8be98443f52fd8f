seed: 1
decisions:
  x: {low: 0.01, high: 2}
  y: {low: 0.01, high: 2}
simulator: {python: sim.py:simulate}
outputs: [cost, wait]
design: {points: 20, common_random_numbers: false}
refine: {budget: 16, batch: 4}
optimize:
  minimize: mean(cost)
  subject_to: [mean(wait) <= 3]
pareto: {thresholds: [3, 5]}
bootstrap: {resamples: 40}
