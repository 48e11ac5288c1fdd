# Over all time the kernel's tail is exponential, and the error falls like exp(-sqrt(damping) radius).
name: radius
kernel: {name: heat, damping: 4}
noise: {name: compound_poisson, rate: 8, jumps: constant, size: 0.125}
sigma: constant
stationary: true
levels:
  radius: [1, 2, 3, 4]
  eps: 0.1
  past: 4
p: 1
samples: 2000
