title: The average availability is wrong
description: The calculator is given an AA of 0.3. Availability is constant.
grid:
  design.effect_shape: linear
  design.effect_theta: -0.3,0,0.3
  design.gap_theta: 0
  design.baseline_shape: quadratic
  design.baseline_theta: -0.3,0,0.3
  design.ate_1: 1.2,1.3
  working.aa: 0.3
  truth.aa: range(0.1,1.01,0.1)
figures:
  - caption: Figure S.7.
    x: truth.aa
    colour: design.ate_1
