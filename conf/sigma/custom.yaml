# Any Lipschitz sigma, given as a formula.
_target_: convstudy.model.sigma.CustomSigma
expr: sin(y) + 1  # in y
