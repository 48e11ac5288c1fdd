# No space: t^(hurst - 1/2) exp(-damping t) / Gamma(hurst + 1/2). With hurst 0.5 the equation is an ordinary SDE.
_target_: convstudy.model.kernels.fractional.FractionalKernel
