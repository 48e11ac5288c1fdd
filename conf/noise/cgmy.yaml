# CGMY noise: the density c |z|^(-1-alpha) exp(-decay |z|), with a decay for each side.
_target_: convstudy.model.noises.tempered.CGMY
c: 0.25  # C
alpha: 0.4  # Y, in [0, 2); below 1 unless the decays are equal
decay_positive: 1.0  # M, for z > 0
decay_negative: 2.0  # G, for z < 0
