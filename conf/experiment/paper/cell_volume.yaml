# @package _global_
# For simulate. A series on one cell of volume 4, where Algorithm 2's increments need the volume.
defaults:
  - override /noise: gamma
  - override /scheme: bondesson
  - override /sigma: constant

noise: {c: 2, decay: 2}
free_term: 0
levels: {n: 30, radius: 2}
observe: {t: 1, x: 0}
samples: 20000
