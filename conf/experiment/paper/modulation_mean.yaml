# @package _global_
# For simulate. With sigma = 1, E Y is m_1 times the integral of the kernel against the modulation.
defaults:
  - override /noise: gamma
  - override /sigma: constant

noise: {c: 2, decay: 2}
modulation: 2 * t * (1 + cos(2 * x))
free_term: 0
levels: {eps: 1e-5, radius: 8}
observe:
  t: 1
  x: linspace(0,2,9)
samples: 20000
