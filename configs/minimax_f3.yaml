# Moghaddam and Mahlooji (2016), section 4.3.
# The true minimax is x = (-1.1807, 0.9128), with the value -2.4688.
name: Minimax function f3
seed: 1
decisions:
  x1: {low: -5, high: 5}
  x2: {low: -5, high: 5}
environment:
  e1: {dist: uniform, low: -3, high: 3}
  e2: {dist: uniform, low: -3, high: 3}
simulator:
  python: robustcli.examples.minimax:f3
outputs: [y]
design: {approach: 2, points: 225}
optimize:
  minimize: worst(y)
