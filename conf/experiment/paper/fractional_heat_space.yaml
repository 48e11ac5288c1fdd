# @package _global_
# Its tail is a power, so the error falls like radius^-order for p = 1.
defaults:
  - override /kernel: fractional_heat
  - override /sigma: constant

name: radius, fractional heat kernel of order ${kernel.order}
levels:
  radius: [8, 16, 32, 64]
  eps: 0.1
p: 1
samples: 2000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      kernel.order: 0.7,1.5
