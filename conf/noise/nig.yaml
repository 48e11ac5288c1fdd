# Symmetric normal inverse Gaussian noise: the density delta decay K1(decay |z|) / (pi |z|).
_target_: convstudy.model.noises.nig.NIG
delta: 0.05  # the scale; about 2 delta / (pi eps) jumps exceed eps
decay: 1.0  # the usual alpha: how fast large jumps become rare
