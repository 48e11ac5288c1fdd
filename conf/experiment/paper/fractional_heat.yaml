# @package _global_
# The fractional Laplacian leaves the rate in eps as it is.
defaults:
  - override /kernel: fractional_heat

name: fractional heat kernel of order ${kernel.order}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 2
p: [1, 1.5]
samples: 1000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      kernel.order: 0.7,1.5
