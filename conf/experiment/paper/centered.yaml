# @package _global_
# Centring admits positive jumps of infinite variation: the rate is 1 - alpha/2.
defaults:
  - override /noise: tempered_stable
  - override /sigma: constant

name: centred, one-sided
noise: {c: 0.02, alpha: 1.2, decay: 0.1}
centered: true
levels:
  eps: [2^-2, 2^-4, 2^-6, 2^-8, 2^-10]
  radius: 2
p: 2
samples: 4000
