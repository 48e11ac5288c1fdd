# Compound Poisson noise: finitely many jumps, with sizes from a simple law.
_target_: convstudy.model.noises.compound_poisson.CompoundPoisson
