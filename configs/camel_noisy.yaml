# Wan et al. (2005), section 3, by the paper's own method, with noise of standard deviation 0.2.
# The true minimum is -1.0316, at (0.09, -0.71) and (-0.09, 0.71).
name: The six-hump camel in noise
seed: 1
decisions:
  x: {low: -3, high: 3}
  y: {low: -2, high: 2}
simulator:
  python: robustcli.examples.noisy_functions:camel
outputs: [value]
design: {points: 40, method: lhs, common_random_numbers: false}
fit: {metamodel: lssvm}
refine: {budget: 40, criterion: ei, domain_reduction: true}
optimize:
  minimize: mean(value)
