# @package _global_
# Stable noise has quantiles, and norms for p below alpha.
defaults:
  - override /noise: stable

name: symmetric stable
noise: {c: 0.02, alpha: 1.5}
levels:
  eps: [2^-3, 2^-5, 2^-7, 2^-9]
  radius: 2
p: 1
samples: 4000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      measure: quantile,point
      quantile: 0.5,0.9
