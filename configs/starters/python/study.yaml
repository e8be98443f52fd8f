# Insulating a pipe, as a stand-in for your problem. Edit this file and simulator.py, then:
#   robustcli check study.yaml --trial    to make one run and see it
#   robustcli run study.yaml              for the answer, and runs/study/report.html
name: My Python function
seed: 1

# The most runs that you can afford. robustcli chooses them, and stops sooner if the answer is
# settled. Raise it, or change anything below but the simulator, and every finished run still counts.
budget: 60

# What you control. Add `type: integer` for whole numbers, or `scale: log` for a wide range.
decisions:
  thickness: {low: 2, high: 20}

# What you don't control. Other forms: {dist: uniform, low: 0, high: 1}, lognormal, triangular,
# or your own observations, as in {data: weather.csv, column: cold}.
environment:
  cold: {dist: normal, mean: 30, std: 4}
  price: {dist: lognormal, mean: 2, std: 0.4}

# The function gets every name above, and the parameters, as keywords.
simulator:
  python: simulator.py:simulate
  parameters: {material: 1.2}
outputs: [cost]

# The lowest average, within a limit on the risk. Other statistics: quantile(cost, 0.95),
# cvar(cost, 0.95), prob(cost <= 30), worst(cost).
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 2

# What you do today. The answer then says what it gains over that.
# baseline: {thickness: 8}
