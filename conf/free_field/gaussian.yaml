# A centred Gaussian field added to Y0, one per path, with a squared-exponential covariance.
_target_: convstudy.model.free_field.GaussianField
