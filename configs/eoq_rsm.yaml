# The response surface that Dellino et al. compare Kriging with, and its parametric bootstrap.
# The true optimum is Q = 32000, at a mean cost of 87800; a quadratic cannot follow 1 / Q exactly.
name: EOQ by a response surface
seed: 1
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800, low: 0}
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {approach: 2, method: factorial, points: 25}
fit: {metamodel: rsm}
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 8300
pareto: {thresholds: 5}
bootstrap: {method: parametric}
