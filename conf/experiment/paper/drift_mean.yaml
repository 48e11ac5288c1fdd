# @package _global_
# For simulate. With sigma(y) = y, E Y = exp((drift + m_1) t), or exp(drift t) with centered=true.
defaults:
  - override /noise: gamma
  - override /sigma: linear

noise: {c: 4, decay: 5}
drift: 0.3
levels: {eps: 1e-4, radius: 5, mesh: 1/32}
observe:
  t: [0.25, 0.5, 0.75, 1]
  x: 0
samples: 3000
