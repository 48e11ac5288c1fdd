# Putting back the mean of the small jumps raises the one-sided rate from 1 - alpha to 1 - alpha/2.
name: one-sided
sigma: constant
levels:
  eps: [1e-2, 1e-3, 1e-4, 1e-5]
  radius: 2
p: 2
samples: 4000
sweep:
  small_jumps: [drop, mean]
