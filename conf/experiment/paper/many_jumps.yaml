# @package _global_
# Infinite variation with over 100,000 atoms per path, for the fast solver: the rate is 0.25.
defaults:
  - override /noise: tempered_stable

name: infinite variation
noise: {c: 0.02, alpha: 1.5, decay: 0.1, symmetric: true}
levels:
  eps: [1, 0.1, 0.01, 1e-3]
  radius: 2
reference:
  eps: 1e-4
p: 2
samples: 1200
