# sigma(y) = slope y + intercept.
_target_: convstudy.model.sigma.Linear
