# @package _global_
# Theorem 1 with jumps of infinite variation, which need p above alpha.
defaults:
  - override /noise: tempered_stable

name: infinite variation
dim: 3
noise: {c: 0.02, alpha: 1.2, decay: 0.1, symmetric: true}
levels:
  eps: [2^-2, 2^-4, 2^-6, 2^-8]
  radius: 1
p: 1.5
samples: 4000
