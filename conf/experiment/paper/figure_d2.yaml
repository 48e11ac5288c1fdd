# For simulate. Section 5 in two dimensions, on the region [-2, 2]^2.
noise: {name: gamma, c: 10, decay: 0.1}
scheme: bondesson
sigma: constant
free_term: 0
dim: 2
domain: box
levels: {n: 50, radius: 2}
