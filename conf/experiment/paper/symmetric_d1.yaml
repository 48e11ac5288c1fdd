# @package _global_
# Theorem 1 with symmetric jumps. The bound is sharp only as p nears min(2, 1 + 2/dim).
defaults:
  - override /noise: tempered_stable

name: symmetric
dim: 1
noise: {c: 0.25, alpha: 0.4, symmetric: true}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
p: [0.75, 1, 2]
samples: 2000
