# The Cauchy kernel: the fractional heat kernel of order one, with a power tail.
_target_: convstudy.model.kernels.cauchy.CauchyKernel
diffusivity: 1.0  # the factor of the half Laplacian
damping: 0.0  # above 0 for a stationary solution
