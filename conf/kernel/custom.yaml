# Any kernel G(t, x; s, y), given as a formula.
_target_: convstudy.model.kernels.custom.CustomKernel
expr: exp(-lag - r^2)  # in t, s, x, y (x1, y1, ... per axis), lag = t - s and r = |x - y|
