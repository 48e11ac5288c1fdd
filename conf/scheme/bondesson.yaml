# Bondesson's series: shrinking multiples of gamma marks. For the tempered family with alpha < 1.
_target_: convstudy.sampling.schemes.bondesson.Bondesson
