# @package _global_
# The mesh of the drift as the level, with the same jumps at every level.
defaults:
  - override /noise: gamma

name: mesh of the drift
noise: {c: 4, decay: 10}
drift: 1
horizon: 0.25
levels:
  mesh: [1/64, 1/256, 1/1024]
  eps: 0.01
  radius: 1
p: 1
samples: 1000
