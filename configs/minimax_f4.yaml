# Moghaddam and Mahlooji (2016), section 4.3.
# The true minimax is x = (0.4178, 0.4178), with the value -0.1348.
name: Minimax function f4
seed: 1
decisions:
  x1: {low: -5, high: 5}
  x2: {low: -5, high: 5}
environment:
  e1: {dist: uniform, low: -3, high: 3}
  e2: {dist: uniform, low: -3, high: 3}
  e3: {dist: uniform, low: -3, high: 3}
simulator:
  python: robustcli.examples.minimax:f4
outputs: [y]
design: {approach: 2, points: 300}
optimize:
  minimize: worst(y)
