# @package _global_
# Putting back the mean of the small jumps raises the one-sided rate from 1 - alpha to 1 - alpha/2.
defaults:
  - override /sigma: constant

name: one-sided
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 2
p: 2
samples: 4000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      small_jumps: drop,mean
