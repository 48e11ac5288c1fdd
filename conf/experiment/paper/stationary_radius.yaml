# @package _global_
# Over all time the kernel's tail is exponential, and the error falls like exp(-sqrt(damping) radius).
defaults:
  - override /kernel: heat
  - override /noise: compound_poisson
  - override /sigma: constant

name: radius
kernel: {damping: 4}
noise: {rate: 8, jumps: constant, size: 0.125}
stationary: true
levels:
  radius: [1, 2, 3, 4]
  eps: 0.1
  past: 4
p: 1
samples: 2000
