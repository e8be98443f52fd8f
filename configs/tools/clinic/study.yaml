# It needs `pip install simpy`.
name: Staff, seats and order of a walk-in clinic, with SimPy
budget: 300
decisions:
  doctors: {low: 3, high: 8, type: integer}
  seats: {low: 2, high: 20, step: 2}
  order: {values: [first come, shortest first, longest first]}
simulator:
  python: clinic.py:simulate
  parameters: {patients: 2000}
outputs: [cost]
optimize:
  minimize: mean(cost)
