name: Material and section of a cantilever, with CalculiX
budget: 140
decisions:
  material:
    values:  # MPa, MPa, kg per litre, and per kg
      aluminium: {young: 70000, strength: 260, density: 2.70, price: 3.2}
      steel: {young: 210000, strength: 400, density: 7.85, price: 1.3}
      titanium: {young: 114000, strength: 900, density: 4.43, price: 9.0}
  width: {low: 20, high: 60}  # mm; the length is 1000
  height: {low: 30, high: 90}
environment:
  down: {dist: lognormal, mean: 3000, std: 600}  # N, at the tip
  sideways: {dist: normal, mean: 0, std: 500}
  stiffness_ratio: {dist: normal, mean: 1, std: 0.05}  # of a batch to the catalogue
  strength_ratio: {dist: lognormal, mean: 1, std: 0.07}
simulator:
  command: ccx bracket
  templates: {bracket.inp: bracket.tmpl}
  inputs: {E: young * stiffness_ratio}
  results:
    file: bracket.dat
    series:  # the tip's displacements, and the six stresses at each integration point
      - '^\s+21\s+\S+\s+(?P<uy>\S+)\s+(?P<uz>\S+) *$'
      - '^ +\d+ +\d+ +(?P<sx>\S+) +(?P<sy>\S+) +(?P<sz>\S+) +(?P<txy>\S+) +(?P<txz>\S+) +(?P<tyz>\S+)'
outputs:
  deflection: hypot(last(uy), last(uz))
  utilization: >-  # the highest von Mises stress, over the strength
    sqrt(max(sx^2 + sy^2 + sz^2 - sx*sy - sy*sz - sz*sx + 3 * (txy^2 + txz^2 + tyz^2)))
    / (strength * strength_ratio)
optimize:
  minimize: width * height / 1000 * density * price
  subject_to:
    - prob(utilization >= 1) <= 0.001
    - mean(deflection) <= 12
