title: Power when all working assumptions hold
description: The calculator is given the truth, under GM-0.
grid:
  design.decision_points: 15,30
  effect:
    - design.effect_shape: constant
    - design.effect_shape: linear
      design.effect_theta: -0.3,0
  design.baseline_shape: linear,quadratic
  design.baseline_theta: -0.3,0,0.3
  design.ate_2: 1.35,1.4,1.6
  design.aspn: 0.2,0.3,0.4
  design.aa: 0.5,0.8,1
figures:
  - caption: Figure S.2, histograms.
    kind: histogram
  - caption: Figure S.2, last panel.
    kind: points
    x: n
