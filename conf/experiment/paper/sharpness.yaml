# @package _global_
# With symmetric jumps and p = 1 the bound has the rate 1 - alpha, and the error 1 - alpha/2.
defaults:
  - override /noise: tempered_stable

name: symmetric
noise: {c: 0.25, symmetric: true}
levels:
  eps: [2^-6, 2^-8, 2^-10, 2^-12, 2^-14]
  radius: 2
p: 1
samples: 2000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      noise.alpha: 0.3,0.5,0.7
