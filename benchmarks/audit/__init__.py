"""Random studies whose true errors are known without the simulation and without convstudy's own quadrature."""
