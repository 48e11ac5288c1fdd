# @package _global_
# The capped Allen-Cahn reaction changes the constant of Theorem 1, and not its rate.
defaults:
  - override /kernel: heat

name: capped Allen–Cahn, Neumann walls
kernel: {boundary: neumann}
reaction: y - min(max(y, -2), 2)^3
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
p: [1, 1.5]
samples: 1000
