title: Outcomes are serially correlated
description: >-
  Under GM-SC, the calculator knows nothing of the correlation, or the ASPN that results from it
  (and assumes a constant baseline), or the whole curve SPNC(t).
grid:
  model: gm_sc
  design.baseline_shape: linear,quadratic
  design.baseline_theta: -0.3,0,0.3
  knowledge:
    - working.knows: nothing
    - working.knows: averages
      working.baseline_shape: constant
      working.baseline_theta: 0
    - working.knows: curves
  model.lag_effect: -0.4,-0.3,-0.2,-0.1,0.1,0.2,0.3,0.4
figures:
  - caption: Figure S.9.
    x: model.lag_effect
    colour: design.baseline_shape
    panels: working.knows
