title: The true baseline is constant, the working one not
description: The calculator is given the true ASPN.
grid:
  design.ate_1: 1.2,1.3
  design.ate_2: 1.4
  design.aspn: 0.2,0.3,0.4
  working.baseline_shape: linear,quadratic
  working.baseline_theta: range(-0.5,0.501,0.01)
figures:
  - caption: Figure S.5(b).
    x: working.baseline_theta
    colour: design.aspn
    panels: working.baseline_shape
