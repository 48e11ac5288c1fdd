# @package _global_
# The strong order for the equations of smooth_weak.
defaults:
  - override /correlation: matern
  - override /sigma: constant

name: Matérn noise
kernel: {boundary: periodic}
noise: {symmetric: true}
free_term: 0
measure: space
p: 2
samples: 8000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: spectral,finite_element
      correlation.order: 0.1,0.25,0.4
