# @package _global_
# Truncation in space: r1 has a Gaussian tail in the radius.
name: radius
levels:
  radius: [3, 4, 5, 6, 7]
  eps: 0.01
p: [0.75, 1, 2]
samples: 4000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sigma: constant,tanh
