# To repeat this simulation: convstudy simulate --config config.yaml
dim: 1
noise:
  name: gamma
  c: 2.0
  decay: 2.0
kernel:
  name: heat
  diffusivity: 1.0
  damping: 0.0
sigma:
  name: tanh
free_field:
  name: none
scheme:
  name: truncation
horizon: 1.0
free_term: 1.0
initial: null
modulation: null
modulation_max: auto
drift: 0.0
centered: false
small_jumps: drop
gaussian: 0.0
stationary: false
levels:
  eps: 0.1
  n: auto
  radius: 2.0
  mesh: auto
  past: auto
domain: ball
samples: 3
seed: 0
solver: auto
solver_tolerance: 1.0e-10
observe:
  t: [1.0, 0.5]
  x: [0.0, 0.5, -1.0]
