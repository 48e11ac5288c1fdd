# Variance gamma noise: the density c exp(-decay |z|) / |z|, with a decay for each side.
_target_: convstudy.model.noises.tempered.VarianceGamma
c: 1.0  # C = 1 / nu
decay_positive: 2.0  # M, for z > 0
decay_negative: 2.0  # G, for z < 0
