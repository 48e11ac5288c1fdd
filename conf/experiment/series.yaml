# @package _global_
# Bondesson's series for the paper's gamma noise: the error falls like exp(-n/10).
defaults:
  - override /noise: gamma
  - override /scheme: bondesson
  - override /sigma: constant

name: Bondesson's series, gamma noise
noise: {c: 10, decay: 0.1}
levels:
  n: [40, 60, 80, 100, 120]
  radius: 2
