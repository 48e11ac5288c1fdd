# @package _global_
# Symmetric small jumps act on a mean through their variance: the weak rate is 2 - alpha.
name: weak error, symmetric noise
noise: {c: 0.2, alpha: 0.8, symmetric: true}
levels:
  eps: [1/16, 1/64, 1/256, 1/1024]
  radius: 2
measure: weak
quantity: cos(y)
samples: 20000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sigma: constant,tanh
