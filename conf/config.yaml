# The default option of each part. Every other default is that of a field in the code: `convstudy run --cfg job`.
defaults:
  - noise: tempered_stable
  - kernel: heat
  - sigma: tanh
  - correlation: none
  - free_field: none
  - scheme: truncation
  - method: atoms
