# An M/M/1 queue: as much load as a mean wait of 3 service times allows. The true answer is 0.75.
name: The load of a queue
seed: 1
decisions:
  load: {low: 0.3, high: 0.9}
simulator:
  python: robustcli.examples.mm1:simulate
outputs: [wait]
design: {points: 25, replications: 8, common_random_numbers: false}
optimize:
  maximize: load
  subject_to:
    - mean(wait) <= 3
pareto: {thresholds: [1, 2, 3, 4]}
