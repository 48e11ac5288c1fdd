# Stable noise: the density c |z|^(-1-alpha), up to max_jump if that is given.
_target_: convstudy.model.noises.stable.Stable
