decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800}
simulator: {python: sim.py:simulate}
outputs: [cost]
design: {approach: 2, method: ccd}
fit: {metamodel: rsm}
optimize: {minimize: mean(cost)}
bootstrap: {resamples: 40}
