# @package _global_
# For simulate. With sigma = 1, the variance between Dirichlet walls is a sum over the eigenfunctions.
defaults:
  - override /kernel: heat
  - override /noise: compound_poisson
  - override /sigma: constant

kernel: {boundary: dirichlet}
noise: {rate: 100, jumps: constant, size: 0.1, symmetric: true}
free_term: 0
horizon: 0.25
levels: {eps: 0.05}
observe: {t: "${horizon}", x: 0.3}
samples: 100000
