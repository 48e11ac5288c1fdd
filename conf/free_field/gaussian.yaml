# A centred Gaussian field added to Y0, one per path, with a squared-exponential covariance.
_target_: convstudy.model.free_field.GaussianField
variance: 1.0  # at each point
length: 1.0  # the correlation length in space
duration: null  # the correlation length in time; null keeps the field constant in time
features: 256  # the number of random Fourier waves
