# The first method of Moghaddam and Mahlooji (2016): the worst mean over all distributions that 100
# observed demands leave plausible. The true optimum is Q = 25760.0, at a worst mean of 90675.3.
name: EOQ from a demand history, by the worst mean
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
design: {approach: 1, points: 12}
optimize:
  minimize: worst_mean(cost)
  ambiguity: {divergence: kl, alpha: 0.05}
