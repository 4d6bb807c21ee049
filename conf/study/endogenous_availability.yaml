title: Availability depends on the last treatment and outcome
description: >-
  Under GM-EA, the calculator knows nothing of the dependence, or the AA that results from it, or
  the whole curve τ(t). As in the paper, both come from the approximate recursion of Box S.4.
grid:
  model: gm_ea
  model.approximate_availability: true
  design.aa: 0.5
  working.knows: nothing,averages,curves
  model.after_arm: [0, 0]
  model.after_arm_1: range(-0.2,0.201,0.02)
  model.after_arm_2: range(-0.2,0.201,0.02)
  model.after_success: range(-0.2,0.201,0.02)
figures:
  - caption: Figure S.10(a).
    where: {model.after_success: 0}
    kind: heatmap
    x: model.after_arm_1
    y: model.after_arm_2
    panels: working.knows
  - caption: Figure S.10(b).
    where: {model.after_arm_2: 0}
    x: model.after_success
    colour: model.after_arm_1
    panels: working.knows
  - caption: Figure S.10(c).
    x: model.after_success
    colour: model.after_arm_1
    panels: working.knows
