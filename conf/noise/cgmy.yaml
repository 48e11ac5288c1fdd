# CGMY noise: the density c |z|^(-1-alpha) exp(-decay |z|), with a decay for each side.
_target_: convstudy.model.noises.tempered.CGMY
