title: The average baseline is wrong
description: The calculator is given the true ASPN divided by r, in the right shape.
grid:
  design.effect_shape: linear
  design.effect_theta: -0.3,0,0.3
  design.gap_theta: 0
  design.baseline_shape: linear,quadratic
  design.baseline_theta: -0.2,0,0.2
  design.ate_1: 1.2,1.3
  design.ate_2: 1.4
  design.aspn: 0.2,0.3,0.4
  factor.r: range(0.8,1.201,0.025)
  working.aspn: ${truth.aspn} / ${factor.r}
labels:
  factor.r: True over working ASPN, r
figures:
  - caption: Figure S.5(a).
    x: factor.r
    colour: design.baseline_shape
    panels: design.aspn
