# @package _global_
# Theorem 2 for gamma noise, where the error falls exponentially in n.
defaults:
  - override /noise: gamma

name: gamma
noise: {c: 2, decay: 2}
levels:
  n: [8, 12, 16, 20, 24]
  radius: 2
p: [1, 1.5]
samples: 4000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: lepage,bondesson
