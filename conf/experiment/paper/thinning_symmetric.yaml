# @package _global_
# Theorem 2 for thinning. Most of its terms are 0, so a path is cheap and its error noisy: it takes more paths.
defaults:
  - override /noise: tempered_stable
  - override /scheme: thinning

name: symmetric
noise: {c: 0.25, alpha: 0.4, symmetric: true}
levels:
  n: [20, 40, 80, 160, 320]
  radius: 2
p: [1, 2]
samples: 8000
