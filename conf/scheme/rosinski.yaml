# Rosinski's series: stable jumps, capped at random. For the tempered family with alpha > 0.
_target_: convstudy.sampling.schemes.rosinski.Rosinski
