# The thinning series: exponential proposals, of which ever smaller ones are kept. For the tempered family.
_target_: convstudy.sampling.schemes.thinning.Thinning
