# Variance gamma noise: the density c exp(-decay |z|) / |z|, with a decay for each side.
_target_: convstudy.model.noises.tempered.VarianceGamma
