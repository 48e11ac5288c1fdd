# @package _global_
# The paper's sequence, in which the domain grows while the cut falls.
name: Radius n and cut n^-3
levels:
  n: [2, 3, 4, 5]
  radius: n
  eps: n**-3
