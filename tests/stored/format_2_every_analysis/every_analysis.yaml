grid:
  n: 30
  design.decision_points: 12
  design.aspn: 0.3
  design.aa: 0.8
  kinds:
    - model: gm_sc+heterogeneous+dropout+missing,weekend+gm_ea+carry_over
      design.points_per_day: 1,2
    - model: gm0,covariate+missing
      analysis.window: 3
      analysis.methods: [emee, emee_per_decision]
    - model: covariate+dropout
      model.adaptive: true,false
      analysis.moderators: z
      analysis.controls: time + factor(z) + lag(outcome)
      analysis.numerator: estimate
      analysis.tests: [each_arm, effect_changes]
      analysis.multiplicity: holm
    - analysis.tests: [any_effect, each_pair]
      analysis.multiplicity: none,bonferroni
      hypothesis: alternative,equal_effects
    - model: gm0,missing
      analysis.methods: [crude.py, emee, gee_exchangeable]
    - design.effect_shape: linear
      design.baseline_shape: quadratic
      design.effect_theta: -0.8
      design.contrast: [[1, 0, -1, 0]]
      analysis.numerator: average
    - analysis.window: 13
