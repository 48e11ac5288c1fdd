# The heat kernel exp(-damping t - |x|^2 / (4 diffusivity t)) / (4 pi diffusivity t)^(d/2).
_target_: convstudy.model.kernels.heat.HeatKernel
