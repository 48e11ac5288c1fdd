# Gamma noise: the density c exp(-decay z) / z on z > 0.
_target_: convstudy.model.noises.tempered.Gamma
