# Symmetric normal inverse Gaussian noise: the density delta decay K1(decay |z|) / (pi |z|).
_target_: convstudy.model.noises.nig.NIG
