# @package _global_
# The strong order in h against the noise's smoothness, with automatic cells and steps.
defaults:
  - override /correlation: matern
  - override /sigma: constant

name: Matérn noise
dim: 2
kernel: {boundary: periodic}
measure: space
p: 2
samples: 8000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: spectral,finite_element
      correlation.order: 0.5,1,4
