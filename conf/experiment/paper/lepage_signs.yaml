# @package _global_
# For simulate. LePage's series for symmetric noise, whose two signs share the arrivals.
defaults:
  - override /noise: tempered_stable
  - override /scheme: lepage
  - override /sigma: constant

noise: {c: 0.25, alpha: 0.4, symmetric: true}
levels: {n: 10, radius: 0.5}
observe: {t: 1, x: 0}
samples: 20000
