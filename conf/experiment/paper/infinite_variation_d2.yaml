# Theorem 1 with jumps of infinite variation, which need p above alpha.
name: infinite variation
dim: 2
noise: {name: tempered_stable, c: 0.02, alpha: 1.2, decay: 0.1, symmetric: true}
levels:
  eps: [2^-2, 2^-4, 2^-6, 2^-8]
  radius: 1
p: 1.75
samples: 4000
