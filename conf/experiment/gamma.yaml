# @package _global_
# Gamma noise has few small jumps: the error falls like eps.
defaults:
  - override /noise: gamma

name: Small jumps, gamma noise
noise: {c: 2, decay: 2}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 2
