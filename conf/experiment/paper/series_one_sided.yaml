# @package _global_
# Theorem 2 for LePage's and Bondesson's series, with positive jumps.
defaults:
  - override /noise: tempered_stable

name: one-sided
noise: {c: 0.5, alpha: 0.4}
levels:
  n: [20, 40, 80, 160, 320]
  radius: 2
p: [0.75, 1, 1.5]
samples: 1000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: lepage,bondesson
