# @package _global_
# Theorem 2 for LePage's and Bondesson's series, with symmetric jumps.
defaults:
  - override /noise: tempered_stable

name: symmetric
noise: {c: 0.25, alpha: 0.4, symmetric: true}
levels:
  n: [20, 40, 80, 160, 320]
  radius: 2
p: [1, 2]
samples: 2000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: lepage,bondesson
