# @package _global_
# A rough Volterra equation with symmetric jumps: the error has the rate 1 - alpha/2 for every p from 1 on.
defaults:
  - override /kernel: fractional
  - override /noise: tempered_stable

name: fractional kernel, H = 0.3, symmetric
kernel: {hurst: 0.3}
noise: {alpha: 0.5, symmetric: true}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
p: [1, 2]
samples: 4000
