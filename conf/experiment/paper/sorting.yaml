# @package _global_
# For simulate. With sigma(y) = y, E Y = exp(m_1 t) only if the recursion takes the jumps in order of time.
defaults:
  - override /noise: compound_poisson
  - override /sigma: linear

noise: {rate: 4, jumps: constant, size: 0.25}
levels: {eps: 0.1, radius: 6}
observe: {t: 1, x: 0}
samples: 20000
