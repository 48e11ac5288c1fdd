# sigma(y) = slope y + intercept.
_target_: convstudy.model.sigma.Linear
slope: 1.0  # also the Lipschitz constant
intercept: 0.0  # sigma(0)
