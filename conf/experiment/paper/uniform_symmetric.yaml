# @package _global_
# With sigma(y) = y and symmetric jumps, E Y^2 rises with the level towards erfcx(-m_2 sqrt(t/8)), which bounds it.
defaults:
  - override /noise: tempered_stable
  - override /sigma: linear
  - override /scheme: lepage

name: symmetric
noise: {c: 10, alpha: 0.4, decay: 6, symmetric: true}
levels:
  n: [1, 2, 4, 8, 16, 32]
  radius: 1 + n**0.4
observe:
  t: [0.5, 1]
  x: [0, 1]
p: 2
samples: 5000
