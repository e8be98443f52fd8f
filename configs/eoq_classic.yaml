# Dellino, Kleijnen and Meloni (2009), section 5.1: a known demand, and five runs.
# The true optimum is Q = 25298.22, at a cost of 87589.47.
name: Classic EOQ
decisions:
  Q: {low: 15000, high: 45000}
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {a: 8000, K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {points: 5, method: grid}
fit: {kernel: gaussian, noise: none}
optimize:
  minimize: mean(cost)
