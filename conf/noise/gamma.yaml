# Gamma noise: the density c exp(-decay z) / z on z > 0.
_target_: convstudy.model.noises.tempered.Gamma
c: 2.0  # the paper's gamma
decay: 2.0  # the paper's lambda
