# @package _global_
# For simulate. With sigma(y) = y and the reaction a y, E Y = exp((a + m_1) t).
defaults:
  - override /noise: gamma
  - override /sigma: linear

noise: {c: 4, decay: 5}
reaction: 0.5 * y
levels: {eps: 1e-4, radius: 5, mesh: 1/32}
observe:
  t: [0.25, 0.5, 0.75, 1]
  x: 0
samples: 3000
