title: The ratio of the two effects is wrong
description: The calculator is given r times the true ATE of arm 2, and so r times the true rATE.
grid:
  effect:
    - design.effect_shape: constant
    - design.effect_shape: linear
      design.effect_theta: -0.3,0,0.3
  design.baseline_shape: quadratic
  design.baseline_theta: -0.3,0,0.3
  design.ate_1: 1.2,1.3
  design.ate_2: 1.6,1.8
  design.aspn: 0.2,0.4
  violation: effect_ratio
  violation.size: range(0.9,1.201,0.025)
labels:
  violation.size: Working over true rATE, r
figures:
  - caption: Figure S.3.
    x: violation.size
    colour: [design.ate_1, design.ate_2]
    panels: design.effect_shape
