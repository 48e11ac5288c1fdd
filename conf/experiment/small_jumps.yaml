# @package _global_
# Dropping the jumps below eps, with one-sided noise: the error falls like eps^0.6.
name: Small jumps, one-sided noise
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 2
