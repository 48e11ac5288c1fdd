# The level has no jumps, so its distance from the reference is Y itself, and planted atoms serve Y's variance.
name: moments of the stationary solution
kernel: {name: heat, damping: 4}
noise: {name: compound_poisson, rate: 4, jumps: uniform, low: 0, high: 1}
sigma: constant
free_term: 0
stationary: true
levels: {eps: 2, radius: 5, past: 3}
reference: {eps: 1e-9}
p: [1, 2]
samples: 40000
