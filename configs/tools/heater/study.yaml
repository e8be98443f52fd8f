# First: pythonfmu build -f heater.py
# That needs `pip install pythonfmu`, and the study needs robustcli's extra `fmu`.
name: Gains of a heater's controller, with an FMU
budget: 100
decisions:
  proportional: {low: 0.3, high: 3}
  reset_time: {low: 4, high: 25}
environment:
  power: {dist: normal, mean: 1, std: 0.12, low: 0.5}
  lag: {dist: lognormal, mean: 10, std: 1.5}
  dead_time: {dist: uniform, low: 1, high: 3}
simulator: {fmu: Heater.fmu, stop_time: 100, output_interval: 0.25}
outputs:  # of the response to a step of 1. Another formula here costs no runs
  overshoot: 100 * max(max(temperature) - 1, 0)
  error: integral(abs(temperature - 1), time)
optimize:
  minimize: mean(error)
  subject_to:
    - prob(overshoot <= 10) >= 0.95
