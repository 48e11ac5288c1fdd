# @package _global_
# Dropped jumps of one sign act through their mean: the weak rate is 1 - alpha, as for a norm.
defaults:
  - override /sigma: constant

name: weak error, one-sided noise
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
measure: weak
quantity: exp(-y)
samples: 2000
