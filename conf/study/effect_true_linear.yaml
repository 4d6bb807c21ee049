title: The true effect is linear, the working one constant
description: The calculator is given the true ATEs.
grid:
  design.baseline_shape: linear,quadratic
  design.baseline_theta: 0.3
  design.ate_1: 1.1,1.5
  design.ate_2: 1.6,1.8
  design.aspn: 0.2,0.4
  truth.effect_shape: linear
  truth.effect_theta: range(-1,1.01,0.1)
figures:
  - caption: Figure S.4(a).
    x: truth.effect_theta
    colour: design.aspn
    panels: design.baseline_shape
