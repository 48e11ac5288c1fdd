# @package _global_
# Theorem 1 as stated: the largest norm over a grid of times and places.
defaults:
  - override /noise: tempered_stable

name: one-sided, sup over a grid
noise: {c: 0.5, alpha: 0.4}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 3
observe:
  t: [0.25, 0.5, 0.75, 1]
  x: linspace(-1,1,5)
p: [1, 1.5]
samples: 1000
