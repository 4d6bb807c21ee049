title: Working availability is constant, the true one not
description: The calculator is given the true AA of 0.3.
grid:
  design.effect_shape: linear
  design.effect_theta: -0.3,0,0.3
  design.gap_theta: 0
  design.baseline_shape: quadratic
  design.baseline_theta: -0.3,0,0.3
  design.ate_1: 1.2,1.3
  design.aa: 0.3
  truth.availability_shape: linear,periodic
  truth.availability_theta: range(-0.3,0.301,0.05)
figures:
  - caption: Figure S.8(b).
    x: truth.availability_theta
    colour: design.ate_1
    panels: truth.availability_shape
