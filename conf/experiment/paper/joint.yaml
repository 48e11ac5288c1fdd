# @package _global_
# The paper's sequence, in which the domain grows while eps falls.
name: radius n, cut n^-3
levels:
  n: [4, 6, 8, 11, 16]
  radius: n
  eps: n**-3
p: [1, 1.5]
samples: 1000
