# For simulate. With sigma(y) = y, E Y^2 = erfcx(-(gaussian + m_2) sqrt(t/8)) as the mesh is refined.
noise: {name: compound_poisson, rate: 25, jumps: constant, size: 0.1, symmetric: true}
gaussian: 0.5
sigma: linear
levels: {eps: 0.05, radius: 6, mesh: 1/64}
observe:
  t: 1
  x: linspace(-2.5,2.5,21)
samples: 2000
