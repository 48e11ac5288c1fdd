# @package _global_
# For simulate. With sigma = 1, stable noise gives Y a stable law.
defaults:
  - override /noise: stable
  - override /sigma: constant

noise: {c: 0.2, alpha: 0.7}
free_term: 0
levels: {eps: 1e-3, radius: 8}
observe: {t: 1, x: 0}
samples: 10000
