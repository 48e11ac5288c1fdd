# @package _global_
# For simulate. White noise in place of the small jumps gives Y its whole variance, for every eps.
defaults:
  - override /noise: tempered_stable
  - override /sigma: constant

noise: {c: 50, alpha: 0.5, decay: 5, symmetric: true}
small_jumps: gaussian
free_term: 0
levels: {eps: 0.2, radius: 6, mesh: 1/64}
observe:
  t: 1
  x: linspace(-3,3,25)
samples: 4000
