title: What a real trial's complications cost
description: >-
  Two messages are tested for any effect, twice a day for two weeks, with the n that the formula
  gives for an ideal trial. Each complication is then added, alone and with the others. People
  differ with a coefficient of variation of 1.2, as in Drink Less. Where outcomes are missing not at
  random, a success and a message each halve the chance of 20%.
grid:
  design.decision_points: 28
  design.points_per_day: 2
  design.randomization: [2, 1, 1]
  design.ate: [1.3, 1.5]
  design.aspn: 0.1
  design.contrast: any_effect
  n: 85
  hypothesis: alternative,no_effect
  model.lag_effect: 0.3
  model.weekend_effect: -0.5
  model.baseline_spread: 1.2
  model.effect_spread: 0.2
  model.dropout: 0.3
  model.missing: 0.2
  complications:
    - factor.complication: None
    - factor.complication: A success makes the next likelier
      model: gm_sc
    - factor.complication: Quiet weekends
      model: weekend
    - factor.complication: People differ
      model: heterogeneous
    - factor.complication: 30% drop out
      model: dropout
    - factor.complication: 20% of outcomes missing
      model: missing
    - factor.complication: The five above together
      model: gm_sc+weekend+heterogeneous+dropout+missing
    - factor.complication: Missing not at random
      model: missing
      model.missing_if_success: 0.5
      model.missing_if_treated: 0.5
    - factor.complication: Arm 2 in the evening only
      design.randomization: &evenings [
        [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0],
        [2,1,1], [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0], [2,1,1],
        [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0], [2,1,1], [3,1,0],
        [2,1,1]]
    - factor.complication: A window of two points
      analysis.window: 2
    - factor.complication: Everything together
      model: gm_sc+weekend+heterogeneous+dropout+missing
      model.missing_if_success: 0.5
      model.missing_if_treated: 0.5
      design.randomization: *evenings
      analysis.window: 2
labels:
  factor.complication: Complication
figures:
  - caption: >-
      Power at the ideal trial's n. A window also changes the outcome, which one message moves less.
    kind: points
    where: {hypothesis: alternative}
    x: factor.complication
  - caption: The type I error.
    kind: points
    where: {hypothesis: no_effect}
    x: factor.complication
  - caption: Bias, against the effect that the investigator means.
    kind: points
    where: {hypothesis: alternative}
    x: factor.complication
    y: target_bias
    colour: coefficient
