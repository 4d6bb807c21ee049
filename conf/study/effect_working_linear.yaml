title: The true effect is constant, the working ones linear and not parallel
description: The calculator is given the true ATEs, and each arm's effect has the same shape.
grid:
  design.baseline_shape: linear,quadratic
  design.baseline_theta: 0.3
  design.ate_1: 1.2,1.3
  design.ate_2: 1.6,1.8
  design.aspn: 0.2,0.3
  working.effect_shape: linear
  working.effect_theta: range(-1,1.01,0.1)
figures:
  - caption: Figure S.4(d).
    x: working.effect_theta
    colour: design.aspn
    panels: design.baseline_shape
