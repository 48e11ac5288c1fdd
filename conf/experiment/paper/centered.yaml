# Centring admits positive jumps of infinite variation: the rate is 1 - alpha/2.
name: centred, one-sided
noise: {name: tempered_stable, c: 0.02, alpha: 1.2, decay: 0.1}
centered: true
sigma: constant
levels:
  eps: [2^-2, 2^-4, 2^-6, 2^-8, 2^-10]
  radius: 2
p: 2
samples: 4000
