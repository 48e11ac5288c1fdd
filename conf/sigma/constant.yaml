# Additive noise: sigma(y) = value.
_target_: convstudy.model.sigma.Constant
