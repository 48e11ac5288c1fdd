# @package _global_
# Section 6: both algorithms on the same noise, to compare their errors for the same number of atoms.
name: one-sided
levels:
  eps: [2^-6, 2^-8, 2^-10, 2^-12, 2^-14]
  n: [5, 10, 20, 40, 80]
  radius: 2
p: 1
samples: 1000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: truncation,lepage,bondesson,rosinski
