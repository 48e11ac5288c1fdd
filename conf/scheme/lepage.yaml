# LePage's series: the jumps from the largest down, up to the arrival n. For every noise.
_target_: convstudy.sampling.schemes.lepage.LePage
