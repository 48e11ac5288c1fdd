# @package _global_
# For estimate. The characteristic function of Y, for symmetric noise of infinite variation.
defaults:
  - override /sigma: constant

noise: {c: 0.1, alpha: 1.2, symmetric: true}
free_term: 0
quantity: cos(y)
tolerance: 3e-4
