# The second method of Moghaddam and Mahlooji (2016): the cost that holds with probability 0.9 under
# every plausible distribution. The true optimum is Q = 27568, at a cost of 103270.
# `method: exact` gives the same answer without the ball's trace.
name: EOQ from a demand history, by the worst quantile
decisions:
  Q: {low: 15000, high: 45000}
environment:
  a:
    values: [6000, 6500, 7000, 7500, 8000, 8500, 9000, 9500, 10000]
    counts: [1, 4, 10, 20, 30, 20, 10, 4, 1]
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {approach: 2, points: 60}
optimize:
  minimize: worst_quantile(cost, 0.9)
  ambiguity: {divergence: kl, alpha: 0.05, method: ball, step: 500}
