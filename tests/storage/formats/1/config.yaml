# To repeat this study: convstudy run --config config.yaml
name: "Format 1"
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
  eps: [0.1, 0.02]
  n: auto
  radius: 3.0
  mesh: auto
  past: auto
reference:
  eps: 0.004
  n: auto
  radius: 3.0
  mesh: auto
  past: auto
domain: ball
observe:
  t: [1.0]
  x: [0.0, 1.0]
p: [1.0, 2.0]
samples: 120
seed: 0
estimator: auto
solver: auto
solver_tolerance: 1.0e-10
fit:
  tolerance: 0.1
  levels: auto
limits:
  atoms: 20000000.0
  memory: 8.0
  levels: 64.0
  points: 1000000.0
  file_size: 200.0
