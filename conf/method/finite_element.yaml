# Linear elements with the theta-scheme. For the heat kernel with a boundary, in dim 1 and 2.
_target_: convstudy.solver.methods.elements.FiniteElement
