# With sigma(y) = y the start is forgotten like exp(-(damping - m_1) past).
name: length of the past
kernel: {name: heat, damping: 4}
noise: {name: compound_poisson, rate: 8, jumps: constant, size: 0.125}
sigma: linear
stationary: true
levels:
  past: [0.5, 1, 1.5, 2]
  eps: 0.1
  radius: 8
p: 1
samples: 2000
