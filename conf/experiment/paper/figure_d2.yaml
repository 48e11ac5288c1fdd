# @package _global_
# For simulate. Section 5 in two dimensions, on the region [-2, 2]^2.
defaults:
  - override /noise: gamma
  - override /scheme: bondesson
  - override /sigma: constant

noise: {c: 10, decay: 0.1}
free_term: 0
dim: 2
domain: box
levels: {n: 50, radius: 2}
