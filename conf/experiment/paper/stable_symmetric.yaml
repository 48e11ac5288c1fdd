# @package _global_
# Stable noise has quantiles, and norms for p below alpha.
defaults:
  - override /noise: stable

name: symmetric stable
noise: {c: 0.1, alpha: 0.7}
levels:
  eps: [1e-2, 1e-3, 1e-4]
  radius: 2
p: 0.3
samples: 4000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      measure: quantile,point
      quantile: 0.5,0.9
