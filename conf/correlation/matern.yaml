# Each jump is spread over space by a Matérn profile, whose smoothness is `order`.
_target_: convstudy.model.correlation.MaternCorrelation
