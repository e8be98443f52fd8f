seed: 1
decisions:
  Q: {low: 15000, high: 45000, type: integer}
environment:
  a: {dist: normal, mean: 8000, std: 800}
simulator: {python: sim.py:simulate}
outputs: [cost]
design: {approach: 2, points: 12}
optimize:
  minimize: mean(cost)
  subject_to: [prob(cost >= 150000) <= 1e-6]
