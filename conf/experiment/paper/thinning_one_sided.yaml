# @package _global_
# Theorem 2 for thinning. Most of its terms are 0, so a path is cheap and its error noisy: it takes more paths.
defaults:
  - override /noise: tempered_stable
  - override /scheme: thinning

name: one-sided
noise: {c: 0.5, alpha: 0.4}
levels:
  n: [20, 40, 80, 160, 320]
  radius: 2
p: [0.75, 1, 1.5]
samples: 8000
