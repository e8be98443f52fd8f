# Moghaddam and Mahlooji (2016), section 4.3.
# The true minimax is x = (-0.2315, 0.2228, -0.6751, -0.083), with the value 4.543.
name: Minimax function f6
seed: 1
decisions:
  x1: {low: -5, high: 5}
  x2: {low: -5, high: 5}
  x3: {low: -5, high: 5}
  x4: {low: -5, high: 5}
environment:
  e1: {dist: uniform, low: -2, high: 2}
  e2: {dist: uniform, low: -2, high: 2}
  e3: {dist: uniform, low: -2, high: 2}
simulator:
  python: robustcli.examples.minimax:f6
outputs: [y]
design: {approach: 2, points: 500}
optimize:
  minimize: worst(y)
