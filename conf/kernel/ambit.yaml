# The ambit kernel exp(-decay t) on the cone |x| <= speed t.
_target_: convstudy.model.kernels.ambit.AmbitKernel
