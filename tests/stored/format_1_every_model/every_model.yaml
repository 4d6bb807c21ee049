title: Every kind of setting
grid:
  design.decision_points: 12
  design.aa: 0.8
  kinds:
    - model: gm0,gm_sc,gm_ea,weekend,carry_over,dropout,heterogeneous,covariate
    - model: gm_sc+weekend+gm_ea,mine.py:Fatigue,gm_sc+mine.py:Fatigue
      n: 30
    - model: mine.py:Moody
      analysis.controls: [mood]
      n: 30
    - model: covariate
      model.adaptive: true,false
      analysis.methods: [emee, gee_independence, gee_exchangeable]
      analysis.moderators: [z]
      analysis.controls: [z]
      n: 30
    - analysis.methods: [gee_exchangeable]
      analysis.controls: []
      n: 30
    - model: gm_ea,dropout,heterogeneous
      working.knows: averages,curves
      design.effect_shape: linear
      design.effect_theta: 0.3
      design.baseline_shape: quadratic
      design.baseline_theta: 0.2
      design.contrast: any_effect
    - violation: aspn,effect_ratio
      hypothesis: no_effect,equal_effects
    - design.aspn: 0.02
      n: 12
    - design.aspn: 0.9
