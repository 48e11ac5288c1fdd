# @package _global_
# A sweep: the rate in eps is 1 - alpha for one-sided noise, and higher for symmetric noise.
p: 1.5
samples: 1000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      noise.alpha: 0.2,0.4,0.6
      noise.symmetric: false,true
