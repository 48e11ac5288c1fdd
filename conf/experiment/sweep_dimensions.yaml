# @package _global_
# A sweep of 48 jobs. Those with p >= 1 + 2/dim are inadmissible, and are skipped.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dim: 1,2,3
      p: 0.75,1,1.5,2
      noise.alpha: 0.2,0.4
      scheme: truncation,lepage
