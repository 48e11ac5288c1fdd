# @package _global_
# Theorem 1 with positive jumps, for p below, at and above 1.
defaults:
  - override /noise: tempered_stable

name: one-sided
noise: {c: 0.5, alpha: 0.4}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
p: [0.75, 1, 1.5]
samples: 1000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dim: 1,2,3
