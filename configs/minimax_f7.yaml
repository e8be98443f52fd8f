# Moghaddam and Mahlooji (2016), section 4.3.
# The true minimax is x = (1.425, 1.661, 1.258, -0.974, -0.735), with the value -6.3509.
name: Minimax function f7
seed: 1
decisions:
  x1: {low: -5, high: 5}
  x2: {low: -5, high: 5}
  x3: {low: -5, high: 5}
  x4: {low: -5, high: 5}
  x5: {low: -5, high: 5}
environment:
  e1: {dist: uniform, low: -3, high: 3}
  e2: {dist: uniform, low: -3, high: 3}
  e3: {dist: uniform, low: -3, high: 3}
  e4: {dist: uniform, low: -3, high: 3}
  e5: {dist: uniform, low: -3, high: 3}
simulator:
  python: robustcli.examples.minimax:f7
outputs: [y]
design: {approach: 2, points: 1000}
optimize:
  minimize: worst(y)
