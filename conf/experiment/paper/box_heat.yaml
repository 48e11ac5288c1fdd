# @package _global_
# On a box the rate in eps is that on the whole line.
defaults:
  - override /kernel: heat

name: ${kernel.boundary} walls
kernel: {diffusivity: 0.2}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
observe: {x: 0.3}
p: [1, 1.5]
samples: 2000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      kernel.boundary: dirichlet,neumann,periodic
