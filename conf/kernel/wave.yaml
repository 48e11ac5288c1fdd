# The wave kernel, for dim 1 and 2.
_target_: convstudy.model.kernels.wave.WaveKernel
