title: The working baseline is constant, the true one not
description: The calculator is given the true ASPN.
grid:
  design.ate_1: 1.2,1.3
  design.ate_2: 1.4
  design.aspn: 0.2,0.3,0.4
  truth.baseline_shape: linear,quadratic
  truth.baseline_theta: range(-0.5,0.501,0.01)
figures:
  - caption: Figure S.5(c).
    x: truth.baseline_theta
    colour: design.aspn
    panels: truth.baseline_shape
