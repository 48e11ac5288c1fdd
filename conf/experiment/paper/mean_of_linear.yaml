# @package _global_
# For estimate. With multiplicative noise the mean grows like exp(m_1 t).
defaults:
  - override /sigma: linear

observe: {t: [0.25, 0.5, 0.75, 1]}
quantity: y
tolerance: 4e-3
