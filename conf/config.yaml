# Every key with its default. docs/keys.md explains them; `auto` leaves the choice to the study.
defaults:
  - _self_
  - noise: tempered_stable
  - kernel: heat
  - sigma: tanh
  - free_field: none
  - scheme: truncation

# The equation
dim: 1
horizon: 1.0
free_term: auto  # 1, unless `initial` is given
initial: null
modulation: null
modulation_max: auto
drift: 0.0
centered: false
small_jumps: drop
gaussian: 0.0
stationary: false

# What is compared
levels:
  eps: auto
  n: auto
  radius: auto
  mesh: auto
  past: auto
reference:
  eps: auto
  n: auto
  radius: auto
  mesh: auto
  past: auto
domain: ball
observe:
  t: auto
  x: auto
p: [1, 1.5]
accuracy: 0.01  # for simulate

# How it is measured
samples: 2000
seed: 0
estimator: auto
solver: auto
solver_tolerance: 1.0e-10
fit:
  tolerance: 0.1
  levels: auto

# How it is drawn
figure:
  width: 3.4  # inches
  font_size: 7.5  # points
  dpi: 200

# Where it runs and what it is called
name: null
out: null
workers: auto
backend: local
scheduler: null
atoms_file: null

# `auto` is the limit stated in docs/keys.md
limits:
  atoms: auto
  memory: auto
  levels: auto
  points: auto
  file_size: auto
