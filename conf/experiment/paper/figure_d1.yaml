# @package _global_
# For simulate. Section 5 in one dimension: the paper's region [-1, 2], centred at 0.
defaults:
  - override /noise: gamma
  - override /scheme: bondesson
  - override /sigma: constant

noise: {c: 10, decay: 0.1}
free_term: 0
levels: {n: 250, radius: 1.5}
observe: {t: 1, x: 0}
samples: 10000
