# Section 6: thinning on the same noise. Most of its terms are 0, so it needs a far larger n for as many atoms.
name: one-sided
scheme: thinning
levels:
  n: [160, 320, 640, 1280, 2560]
  radius: 2
p: 1
samples: 2000
