name: Yield of a filter from stock parts, with ngspice
budget: 400
decisions:  # in kilo-ohms and nanofarads
  R_first: {values: [9.1, 10, 11, 12, 13]}
  R_second: {values: [9.1, 10, 11, 12, 13]}
  C_feedback1: {values: [15, 18, 22, 27, 33], error: 5%}
  C_ground1: {values: [10, 12, 15, 18, 22], error: 5%}
  C_feedback2: {values: [39, 47, 56, 68, 82], error: 5%}
  C_ground2: {values: [2.7, 3.3, 3.9, 4.7, 5.6], error: 5%}
environment:  # a stage has two resistors of one value, and each has its own error
  off1: &resistor {dist: uniform, low: -0.01, high: 0.01}
  off2: *resistor
  off3: *resistor
  off4: *resistor
simulator:
  command: ngspice -b lowpass.cir
  templates: {lowpass.cir: lowpass.tmpl}
  inputs:
    R1: R_first * (1 + off1)
    R2: R_first * (1 + off2)
    R3: R_second * (1 + off3)
    R4: R_second * (1 + off4)
outputs: [ripple, passed, stopped]  # the netlist's measurements, in dB
optimize:
  maximize: prob(ripple <= 0.5 and passed >= -1 and stopped <= -35)
