# A sweep: truncation and every series, on the same noise.
p: 1
samples: 1000
sweep:
  scheme: [truncation, lepage, bondesson, thinning, rosinski]
