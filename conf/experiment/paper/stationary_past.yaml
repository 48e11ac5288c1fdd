# @package _global_
# With sigma(y) = y the start is forgotten like exp(-(damping - m_1) past).
defaults:
  - override /kernel: heat
  - override /noise: compound_poisson
  - override /sigma: linear

name: length of the past
kernel: {damping: 4}
noise: {rate: 8, jumps: constant, size: 0.125}
stationary: true
levels:
  past: [0.5, 1, 1.5, 2]
  eps: 0.1
  radius: 8
p: 1
samples: 2000
