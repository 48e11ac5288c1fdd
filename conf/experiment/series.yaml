# Bondesson's series for the paper's gamma noise: the error falls like exp(-n/10).
name: Bondesson's series, gamma noise
noise: {name: gamma, c: 10, decay: 0.1}
scheme: bondesson
sigma: constant
levels:
  n: [40, 60, 80, 100, 120]
  radius: 2
