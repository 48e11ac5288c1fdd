# @package _global_
# Section 6: thinning on the same noise. Most of its terms are 0, so it needs a far larger n for as many atoms.
defaults:
  - override /scheme: thinning

name: one-sided
levels:
  n: [160, 320, 640, 1280, 2560]
  radius: 2
p: 1
samples: 2000
