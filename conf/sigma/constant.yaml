# Additive noise: sigma(y) = value.
_target_: convstudy.model.sigma.Constant
value: 1.0  # the size of the noise
