# The Cauchy kernel: the fractional heat kernel of order one, with a power tail.
_target_: convstudy.model.kernels.cauchy.CauchyKernel
