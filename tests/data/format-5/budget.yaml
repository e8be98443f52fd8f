seed: 1
budget: 24
decisions:
  maker: {values: {north: {rate: 0.9}, east: {rate: 0.4}, south: {rate: 1.5}}}
  size: {values: [1, 1.5, 2.2, 3.3], error: 5%}
environment:
  load: {dist: lognormal, mean: 1, std: 0.3}
simulator: {python: sim.py:simulate}
outputs: {peak: max(level)}
optimize: {minimize: mean(peak), tolerance: 1e-9}
bootstrap: {resamples: 40}
