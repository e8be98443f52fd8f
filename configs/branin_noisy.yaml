# Wan et al. (2005), section 3: 20 runs and 9 more, each with noise of standard deviation 30.
# The true minimum is 0.3979, at (-3.14, 12.27), (3.14, 2.27) and (9.42, 2.47).
name: Branin's function in heavy noise
seed: 1
decisions:
  x: {low: -5, high: 10}
  y: {low: 0, high: 15}
simulator:
  python: robustcli.examples.noisy_functions:branin
outputs: [value]
design: {points: 20, common_random_numbers: false}
fit: {noise: estimate}
refine: {budget: 9}
optimize:
  minimize: mean(value)
