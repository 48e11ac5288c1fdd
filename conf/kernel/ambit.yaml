# The ambit kernel exp(-decay t) on the cone |x| <= speed t.
_target_: convstudy.model.kernels.ambit.AmbitKernel
speed: 1.0  # the opening of the cone
decay: 1.0  # the rate of decay in time
