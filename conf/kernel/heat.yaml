# The heat kernel exp(-damping t - |x|^2 / (4 diffusivity t)) / (4 pi diffusivity t)^(d/2).
_target_: convstudy.model.kernels.heat.HeatKernel
diffusivity: 1.0  # the factor of the Laplacian
damping: 0.0  # above 0 for a stationary solution
