# Theorem 2 for LePage's and Bondesson's series, with positive jumps.
name: one-sided
noise: {name: tempered_stable, c: 0.5, alpha: 0.4}
levels:
  n: [20, 40, 80, 160, 320]
  radius: 2
p: [0.75, 1, 1.5]
samples: 1000
sweep:
  scheme: [lepage, bondesson]
