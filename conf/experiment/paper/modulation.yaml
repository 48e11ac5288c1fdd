# @package _global_
# A varying intensity changes the constant of Theorem 1, and not its rate.
name: varying intensity
modulation: t * (1 + cos(2 * x))
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 2
p: [1, 1.5]
samples: 1000
