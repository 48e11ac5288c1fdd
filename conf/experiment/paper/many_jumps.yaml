# Infinite variation with over 100,000 atoms per path, for the fast solver: the rate is 0.25.
name: infinite variation
noise: {name: tempered_stable, c: 0.02, alpha: 1.5, decay: 0.1, symmetric: true}
levels:
  eps: [1, 0.1, 0.01, 1e-3]
  radius: 2
reference:
  eps: 1e-4
p: 2
samples: 1200
