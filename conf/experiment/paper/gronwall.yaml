# @package _global_
# Error that travels in from outside: r1 is 0 from radius 1 on, and the error is not.
defaults:
  - override /kernel: custom
  - override /noise: compound_poisson
  - override /sigma: linear

name: a kernel of bounded reach
kernel: {expr: 0.5 * (r <= 1)}
noise: {rate: 2, jumps: constant, size: 1}
levels:
  radius: [1.5, 2, 3]
  eps: 0.5
reference:
  radius: 8
p: 1
samples: 400000
