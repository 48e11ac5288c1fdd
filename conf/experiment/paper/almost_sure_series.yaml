# @package _global_
# A series on a growing domain, with a summable bound, so that every path converges.
defaults:
  - override /scheme: bondesson

name: growing domain
levels:
  n: [5, 10, 20, 40, 80, 160]
  radius: 2 + n**0.3
p: 1
samples: 1000
estimator: plain
