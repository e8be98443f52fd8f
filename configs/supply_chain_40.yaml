# Wan et al. (2005), section 4, with the paper's budget of 1,500 runs. No true optimum is known.
# It needs numba to be quick: pip install '.[examples]'. For the paper's own method, set
# fit.metamodel to lssvm and refine.criterion to ei.
name: Supply chain with 40 levels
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
  raw1_5: *level
  made1_5: *level
  raw2_5: *level
  made2_5: *level
  store_5: *level
  raw1_6: *level
  made1_6: *level
  raw2_6: *level
  made2_6: *level
  store_6: *level
  raw1_7: *level
  made1_7: *level
  raw2_7: *level
  made2_7: *level
  store_7: *level
  raw1_8: *level
  made1_8: *level
  raw2_8: *level
  made2_8: *level
  store_8: *level
simulator:
  python: robustcli.examples.supply_chain:simulate
  parameters:
    processing: [0.5, 0.5, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4]
    priority: false
    periods: 400000
outputs: [cost]
design: {points: 300, common_random_numbers: false}
fit: {noise: estimate}
refine: {budget: 1200, batch: 50, domain_reduction: true}
optimize:
  minimize: mean(cost)
