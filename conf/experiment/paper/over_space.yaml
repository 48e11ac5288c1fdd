# @package _global_
# The mean-square error over an interval with Dirichlet walls.
name: Dirichlet walls
kernel: {boundary: dirichlet}
noise: {c: 0.5, alpha: 0.8, symmetric: true}
horizon: 0.25
levels:
  eps: [1/16, 1/64, 1/256, 1/1024]
measure: space
p: [1, 2]
samples: 4000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sigma: constant,tanh
