# Your own Levy density, with masses, moments and sampling done numerically.
_target_: convstudy.model.noises.custom.CustomNoise
expr: exp(-z) / (2 * z^1.4)  # the density, in z > 0
