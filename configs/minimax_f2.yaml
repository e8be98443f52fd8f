# Moghaddam and Mahlooji (2016), section 4.3.
# The true minimax is x = (1.695, 0), with the value 1.4039.
name: Minimax function f2
seed: 1
decisions:
  x1: {low: -5, high: 5}
  x2: {low: -5, high: 5}
environment:
  e1: {dist: uniform, low: -5, high: 5}
  e2: {dist: uniform, low: -5, high: 5}
simulator:
  python: robustcli.examples.minimax:f2
outputs: [y]
design: {approach: 2, points: 225}
optimize:
  minimize: worst(y)
