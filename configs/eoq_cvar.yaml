# The mean cost of the worst 5% of demands. Cost rises with demand, so this is the classic problem at
# a demand of 8000 + 2.0627 * 800. The true optimum is Q = 27785, at a CVaR of 104837.
name: EOQ with a limit on the tail
seed: 1
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a: {dist: normal, mean: 8000, std: 800, low: 0}
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {approach: 2, points: 60}
optimize:
  minimize: cvar(cost, 0.95)
