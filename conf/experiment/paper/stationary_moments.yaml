# @package _global_
# The level has no jumps, so its distance from the reference is Y itself, and importance sampling helps to estimate Y's variance.
defaults:
  - override /kernel: heat
  - override /noise: compound_poisson
  - override /sigma: constant

name: moments of the stationary solution
kernel: {damping: 4}
noise: {rate: 4, jumps: uniform, low: 0, high: 1}
free_term: 0
stationary: true
levels: {eps: 2, radius: 5, past: 3}
reference: {eps: 1e-9}
p: [1, 2]
samples: 40000
