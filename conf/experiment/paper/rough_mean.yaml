# @package _global_
# For simulate. With sigma(y) = y and no space, the mean is a Mittag-Leffler function.
defaults:
  - override /kernel: fractional
  - override /noise: gamma
  - override /sigma: linear

kernel: {hurst: 0.3}
noise: {c: 10, decay: 10}
levels: {eps: 1e-6}
observe:
  t: [0.25, 0.5, 0.75, 1]
samples: 20000
