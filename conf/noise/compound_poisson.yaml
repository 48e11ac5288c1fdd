# Compound Poisson noise: finitely many jumps, with sizes from a simple law.
_target_: convstudy.model.noises.compound_poisson.CompoundPoisson
rate: 10.0  # jumps per unit of space-time volume
jumps: exponential  # constant, exponential, normal or uniform
size: null  # the mean jump: constant (1), exponential (1), normal (0)
spread: null  # the standard deviation: normal (1)
low: null  # the lower end: uniform (0.5)
high: null  # the upper end: uniform (1.5)
symmetric: false  # give each jump a fair sign
