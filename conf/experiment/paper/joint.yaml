# @package _global_
# The paper's sequence, in which the domain grows while eps falls.
name: radius N
levels:
  n: [2, 3, 4, 5]
  radius: n
  eps: n**-3
p: [1, 1.5]
samples: 20000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dim: 1,2
      levels.eps: n**-2,n**-3
