title: The working effects are parallel, the true ones not
description: Both are linear, and the calculator is given the true ATEs.
grid:
  design.effect_shape: linear
  design.effect_theta: -0.3,0,0.3
  design.gap_theta: 0
  design.baseline_shape: quadratic
  design.baseline_theta: 0.3
  design.ate_1: 1.2,1.3
  truth.gap_theta: range(-1,1.01,0.02)
figures:
  - caption: Figure S.4(f).
    x: truth.gap_theta
    colour: design.effect_theta
