# Tempered stable noise: the density c z^(-1-alpha) exp(-decay z) on z > 0.
_target_: convstudy.model.noises.tempered.TemperedStable
c: 0.5  # scales the rate of all jumps
alpha: 0.4  # in [0, 2); the larger, the more small jumps
decay: 1.0  # how fast large jumps become rare
symmetric: false  # mirror the density to z < 0
