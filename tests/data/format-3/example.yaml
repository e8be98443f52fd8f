decisions:
  Q: {low: 15000, high: 45000, type: integer}
simulator:
  python: robustcli.examples.eoq:simulate
  parameters: {a: 8000, K: 12000, c: 10, h: 0.3}
outputs: [cost]
design: {points: 4}
optimize: {minimize: mean(cost)}
