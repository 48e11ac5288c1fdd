# For simulate. A series on one cell of volume 4, where Algorithm 2's increments need the volume.
noise: {name: gamma, c: 2, decay: 2}
scheme: bondesson
sigma: constant
free_term: 0
levels: {n: 30, radius: 2}
observe: {t: 1, x: 0}
samples: 20000
