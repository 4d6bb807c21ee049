title: Both effects are wrong, their ratio right
description: >-
  The calculator is given r times each true ATE and a constant effect. The true effect is linear.
grid:
  design.baseline_shape: quadratic
  design.baseline_theta: 0.3
  design.ate_1: 1.2,1.3
  design.ate_2: 1.6,1.8
  design.aspn: 0.15,0.2
  truth.effect_shape: linear
  truth.effect_theta: -0.3,0,0.3
  violation: effect_scale
  violation.size: range(0.5,1.51,0.1)
labels:
  violation.size: Working over true ATE of both arms, r
figures:
  - caption: Figure S.4(b).
    x: violation.size
    colour: design.aspn
