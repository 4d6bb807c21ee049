title: Endogenous availability, with the exact τ(t)
description: >-
  Not in the paper. Under GM-EA the calculator is given the exact curve τ(t), which separates the
  effect of endogeneity from that of the approximate recursion.
grid:
  model: gm_ea
  design.aa: 0.5
  working.knows: curves
  model.after_arm: [0, 0]
  model.after_arm_1: -0.2,0,0.2
  model.after_arm_2: -0.2,0,0.2
  model.after_success: range(-0.2,0.201,0.02)
figures:
  - caption: Compare with the last panel of Figure S.10(c).
    x: model.after_success
