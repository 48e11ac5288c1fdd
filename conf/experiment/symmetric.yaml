# @package _global_
# With symmetric noise the dropped jumps cancel on average, and the rate rises to 0.8.
defaults:
  - override /noise: tempered_stable

name: Small jumps, symmetric noise
noise: {c: 0.25, alpha: 0.4, symmetric: true}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 2
