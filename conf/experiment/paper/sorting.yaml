# For simulate. With sigma(y) = y, E Y = exp(m_1 t) only if the recursion takes the jumps in order of time.
noise: {name: compound_poisson, rate: 4, jumps: constant, size: 0.25}
sigma: linear
levels: {eps: 0.1, radius: 6}
observe: {t: 1, x: 0}
samples: 20000
