# @package _global_
# For estimate. The Laplace transform of Y, for positive noise.
defaults:
  - override /sigma: constant

free_term: 0
quantity: exp(-y)
tolerance: 3e-4
