# @package _global_
# eps = n^-k with a k that makes the bound summable, so that every path converges.
name: radius n, cut n^-3
levels:
  n: [3, 4, 6, 9, 13, 20]
  radius: n
  eps: n**-3
p: 1
samples: 1000
estimator: plain
