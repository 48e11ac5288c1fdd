# Algorithm 1: level eps keeps the jumps with |z| > eps.
_target_: convstudy.sampling.schemes.truncation.Truncation
