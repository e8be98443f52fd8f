# Moghaddam and Mahlooji (2016), section 4.2: three items, each with three possible demands.
# The true maximin is Q = (7, 6.118, 6.4), at a profit of 9.906.
name: Three-item newsvendor, in the worst case
seed: 1
decisions:
  Q1: {low: 4, high: 10}
  Q2: {low: 4, high: 10}
  Q3: {low: 4, high: 10}
environment:
  d1: {values: [4, 8, 10], probabilities: [0.375, 0.375, 0.25]}
  d2: {values: [4, 8, 10], probabilities: [0.25, 0.25, 0.5]}
  d3: {values: [4, 8, 10], probabilities: [0.375, 0.25, 0.375]}
simulator:
  python: robustcli.examples.newsvendor:simulate
outputs: [profit]
design: {approach: 1, points: 20}
optimize:
  maximize: worst(profit)
