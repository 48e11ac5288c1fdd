# Tempered stable noise: the density c z^(-1-alpha) exp(-decay z) on z > 0.
_target_: convstudy.model.noises.tempered.TemperedStable
