# @package _global_
# For simulate. With sigma(y) = y, E Y^2 = erfcx(-(gaussian + m_2) sqrt(t/8)) as the mesh is refined.
defaults:
  - override /noise: compound_poisson
  - override /sigma: linear

noise: {rate: 25, jumps: constant, size: 0.1, symmetric: true}
gaussian: 0.5
levels: {eps: 0.05, radius: 6, mesh: 1/64}
observe:
  t: 1
  x: linspace(-2.5,2.5,21)
samples: 2000
