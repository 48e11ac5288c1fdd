# @package _global_
# With sigma(y) = y and positive jumps, E Y rises with the level towards exp(m_1 t), which bounds it.
defaults:
  - override /sigma: linear

name: one-sided
levels:
  n: [1.5, 2, 3, 4, 6, 9]
  radius: n
  eps: n**-3
observe:
  t: [0.5, 1]
  x: [0, 1]
p: 1
samples: 5000
