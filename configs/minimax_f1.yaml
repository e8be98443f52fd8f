# Moghaddam and Mahlooji (2016), section 4.3.
# The true minimax is x = (-0.4833, -0.3167), with the value -1.6833.
name: Minimax function f1
seed: 1
decisions:
  x1: {low: -5, high: 5}
  x2: {low: -5, high: 5}
environment:
  e1: {dist: uniform, low: -5, high: 5}
  e2: {dist: uniform, low: -5, high: 5}
simulator:
  python: robustcli.examples.minimax:f1
outputs: [y]
design: {approach: 2, points: 200}
optimize:
  minimize: worst(y)
