# @package _global_
# For simulate. Between Dirichlet walls the mean keeps the shape of the first mode.
defaults:
  - override /kernel: heat
  - override /noise: gamma
  - override /sigma: linear

kernel: {diffusivity: 0.3, boundary: dirichlet, extent: [0, 2]}
noise: {c: 4, decay: 5}
initial: sin(pi * x / 2)
levels: {eps: 1e-5}
observe:
  t: 1
  x: linspace(0.2,1.8,9)
samples: 20000
