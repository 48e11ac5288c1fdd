# Each jump is spread over space by a Gaussian profile.
_target_: convstudy.model.correlation.GaussianCorrelation
