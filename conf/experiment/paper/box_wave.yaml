# @package _global_
# A string with fixed ends, hit by jumps of both signs.
defaults:
  - override /kernel: wave
  - override /noise: tempered_stable

name: wave kernel, Dirichlet walls
kernel: {speed: 2, boundary: dirichlet}
noise: {symmetric: true}
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
observe: {x: 0.3}
p: 2
samples: 2000
