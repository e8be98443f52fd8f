# Wan et al. (2005), section 4, with the paper's budget of 1,000 runs. No true optimum is known.
# It needs numba to be quick: pip install '.[examples]'. For the paper's own method, set
# fit.metamodel to lssvm and refine.criterion to ei.
name: Supply chain with 20 levels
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
  raw1_3: *level
  made1_3: *level
  raw2_3: *level
  made2_3: *level
  store_3: *level
  raw1_4: *level
  made1_4: *level
  raw2_4: *level
  made2_4: *level
  store_4: *level
simulator:
  python: robustcli.examples.supply_chain:simulate
  parameters:
    processing: [0.8, 0.8, 0.8, 0.8]
    priority: false
    periods: 300000
outputs: [cost]
design: {points: 160, common_random_numbers: false}
fit: {noise: estimate}
refine: {budget: 840, batch: 30, domain_reduction: true}
optimize:
  minimize: mean(cost)
