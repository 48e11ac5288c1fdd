# @package _global_
# A sweep: truncation and every series, on the same noise.
p: 1
samples: 1000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: truncation,lepage,bondesson,thinning,rosinski
