# The kernel with the Fourier transform exp(-diffusivity t |xi|^order - damping t), for dim 1 and 2.
_target_: convstudy.model.kernels.fractional_heat.FractionalHeatKernel
