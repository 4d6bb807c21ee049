title: Success differs at weekends
description: >-
  The calculator knows nothing of the weekend effect, or only the ASPN that results from it.
grid:
  model: weekend
  baseline:
    - design.baseline_shape: constant
    - design.baseline_shape: linear,quadratic
      design.baseline_theta: -0.3,0,0.3
  design.ate_1: 1.2,1.3
  design.ate_2: 1.4
  design.aspn: 0.2,0.3,0.4
  working.knows: nothing,averages
  model.weekend_effect: range(-0.3,0.301,0.01)
figures:
  - caption: Figure S.6(a) and (c).
    x: model.weekend_effect
    colour: design.baseline_shape
    panels: working.knows
  - caption: Figure S.6(b) and (d).
    kind: points
    x: calculator_se
    y: sd
    colour: model.weekend_effect
    panels: working.knows
