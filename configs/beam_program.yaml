# An external program with an input deck. It prints a report in Fortran's number format, and a
# pattern picks out each output. Each run's deck and logs are kept in runs/beam_program/work/.
name: Cantilever beam, computed by an external program
seed: 1
decisions:
  width: {low: 0.04, high: 0.12}
  depth: {low: 0.08, high: 0.20}
environment:
  load: {dist: weibull, shape: 4, scale: 5000}
  modulus: {dist: normal, mean: 2.0e11, std: 1.2e10}
simulator:
  command: awk -f beam/solver.awk beam.inp
  templates: {beam.inp: beam/beam.tmpl}
  parameters: {length: 2.0}
  results:
    patterns:
      mass: 'TOTAL MASS \(KG\)\s+(\S+)'
      deflection: 'TIP DEFLECTION \(MM\)\s+(\S+)'
  timeout: 60
  retries: 1
outputs: [mass, deflection]
design: {approach: 2, points: 120}
optimize:
  minimize: mean(mass)
  subject_to:
    - mean(deflection) + 3 * std(deflection) <= 6
    - depth <= 2.5 * width
pareto: {thresholds: [5, 6, 8, 10]}
