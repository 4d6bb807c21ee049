title: The true effect is constant, the working ones linear and parallel
description: The calculator is given the true ATEs.
grid:
  design.baseline_shape: quadratic
  design.baseline_theta: 0.3
  design.ate_1: 1.2,1.3
  design.ate_2: 1.6,1.8
  design.aspn: 0.2,0.3,0.4
  working.effect_shape: linear
  working.gap_theta: 0
  working.effect_theta: range(-1,1.01,0.02)
figures:
  - caption: Figure S.4(c).
    x: working.effect_theta
    colour: design.aspn
