# For simulate. Section 5 in one dimension: the paper's region [-1, 2], centred at 0.
noise: {name: gamma, c: 10, decay: 0.1}
scheme: bondesson
sigma: constant
free_term: 0
levels: {n: 250, radius: 1.5}
observe: {t: 1, x: 0}
samples: 10000
