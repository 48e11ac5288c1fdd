# @package _global_
# Theorem 2 as stated: the largest norm over a grid of times and places.
defaults:
  - override /noise: tempered_stable
  - override /scheme: bondesson

name: one-sided, sup over a grid
noise: {c: 0.5, alpha: 0.4}
levels:
  n: [10, 20, 40, 80, 160]
  radius: 3
observe:
  t: [0.25, 0.5, 0.75, 1]
  x: linspace(-1,1,5)
p: [1, 1.5]
samples: 1000
