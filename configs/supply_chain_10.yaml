# Wan et al. (2005), section 4, with the paper's budget of 700 runs. No true optimum is known.
# It needs numba to be quick: pip install '.[examples]'. For the paper's own method, set
# fit.metamodel to lssvm and refine.criterion to ei.
name: Supply chain with 10 levels, first in, first out
seed: 1
decisions:
  raw1_1: &level {low: 0, high: 150}
  made1_1: *level
  raw2_1: *level
  made2_1: *level
  store_1: *level
  raw1_2: *level
  made1_2: *level
  raw2_2: *level
  made2_2: *level
  store_2: *level
simulator:
  python: robustcli.examples.supply_chain:simulate
  parameters:
    processing: [1, 2.2]  # the paper's case 2 is [1, 2]
    priority: false
    periods: 200000
outputs: [cost]
design: {points: 100, common_random_numbers: false}
fit: {noise: estimate}
refine: {budget: 600, batch: 20, domain_reduction: true}
optimize:
  minimize: mean(cost)
