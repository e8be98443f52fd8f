# Moghaddam and Mahlooji (2016), section 4.3.
# The true minimax is x = (0.111, 0.154, 0.2), with the value 1.3453.
name: Minimax function f5
seed: 1
decisions:
  x1: {low: -5, high: 5}
  x2: {low: -5, high: 5}
  x3: {low: -5, high: 5}
environment:
  e1: {dist: uniform, low: -1, high: 1}
  e2: {dist: uniform, low: -1, high: 1}
  e3: {dist: uniform, low: -1, high: 1}
simulator:
  python: robustcli.examples.minimax:f5
outputs: [y]
design: {approach: 2, points: 300}
optimize:
  minimize: worst(y)
