# Experiment 2 of Biles et al. (2007), with s over a wider range, as this reading of the system
# needs more stock than the paper's for the same service. S is s + Q.
name: Production and inventory with a service level
seed: 1
decisions:
  s: {low: 45, high: 85, type: integer}
  Q: {low: 40, high: 60, type: integer}
simulator:
  python: robustcli.examples.production:simulate
outputs: [cost, service]
design:
  method: grid
  points: 25
  replications: {min: 5, max: 12, relative_error: 0.007}
  # The paper's common random numbers would give every point the same error in the service level.
  common_random_numbers: false
optimize:
  minimize: mean(cost)
  subject_to:
    - mean(service) >= 0.95
  safety: 0.95
pareto: {thresholds: [0.92, 0.94, 0.95, 0.96, 0.98]}
confirm: {runs: 10, neighbours: 1}
