# To repeat this study: convstudy run --config config.yaml
name: null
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
  name: constant
  value: 1.0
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
  eps: [0.1, 0.03]
  n: auto
  radius: 2.0
  mesh: auto
  past: auto
reference:
  eps: 0.009
  n: auto
  radius: 2.0
  mesh: auto
  past: auto
domain: ball
observe:
  t: [1.0]
  x: [0.0]
p: [1.0]
samples: 20
seed: 0
estimator: auto
solver: auto
solver_tolerance: 1.0e-10
fit:
  tolerance: 0.1
  levels: auto
figure:
  width: 3.4
  font_size: 7.5
  dpi: 200
limits:
  atoms: 20000000.0
  memory: 8.0
  levels: 64.0
  points: 1000000.0
  file_size: 200.0
