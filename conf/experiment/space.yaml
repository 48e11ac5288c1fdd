# @package _global_
# Dropping the atoms beyond a radius: with the heat kernel the error falls like a Gaussian tail.
name: Truncation in space
levels:
  radius: [2, 3, 4, 5]
  eps: 0.01
