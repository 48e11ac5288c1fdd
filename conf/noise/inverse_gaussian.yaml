# Inverse Gaussian noise: the density c z^(-3/2) exp(-decay z) on z > 0.
_target_: convstudy.model.noises.tempered.InverseGaussian
