# @package _global_
# The weak order in h, for the mean square.
defaults:
  - override /correlation: matern
  - override /sigma: constant

name: Matérn noise
kernel: {boundary: periodic}
noise: {symmetric: true}
free_term: 0
measure: weak
quantity: y^2
samples: 80000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: spectral,finite_element
      correlation.order: 0.1,0.25,0.4
