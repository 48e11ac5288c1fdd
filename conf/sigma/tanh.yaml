# sigma(y) = tanh(y), which is bounded and smooth.
_target_: convstudy.model.sigma.Tanh
