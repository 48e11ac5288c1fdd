# For simulate. LePage's series for symmetric noise, whose two signs share the arrivals.
noise: {name: tempered_stable, c: 0.25, alpha: 0.4, symmetric: true}
scheme: lepage
sigma: constant
levels: {n: 10, radius: 0.5}
observe: {t: 1, x: 0}
samples: 20000
