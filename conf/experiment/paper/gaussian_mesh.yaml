# @package _global_
# The mesh of the white noise as the level: the L^2 rate is 1/4.
# The error comes from the white noise, so importance sampling of the jumps would only widen its interval.
# A shorter horizon or a smaller radius is cheaper, but bends the slope at the coarsest mesh.
defaults:
  - override /noise: compound_poisson

name: mesh of the white noise
noise: {rate: 25, jumps: constant, size: 0.1, symmetric: true}
gaussian: 0.5
levels:
  mesh: [1/4, 1/16, 1/64]
  eps: 0.05
  radius: 2
p: 2
samples: 5000
estimator: plain
