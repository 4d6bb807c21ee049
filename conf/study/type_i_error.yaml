title: Type I error
description: >-
  The settings of the power studies under a null hypothesis, each at the n of its working
  alternative. Where (WA-a) fails the arms share one effect curve, since with no effect at all
  (WA-a) cannot fail.
grid:
  - factor.assumptions: All hold
    study: all_hold
    hypothesis: no_effect
  - factor.assumptions: (WA-a) fails
    study: >-
      effect_ratio, effect_true_linear, effect_scale, effect_working_parallel,
      effect_working_linear, effect_working_gap, effect_true_gap
    hypothesis: equal_effects
  - factor.assumptions: Others fail
    study: >-
      baseline_level, baseline_working_varies, baseline_true_varies, weekend,
      availability_level, availability_working_varies, availability_true_varies,
      serial_correlation, endogenous_availability, endogenous_exact
    hypothesis: no_effect
    thin: 10
labels:
  factor.assumptions: Assumptions
figures:
  - caption: Figure S.1, top.
    kind: histogram
    panels: factor.assumptions
  - caption: Figure S.1, bottom.
    kind: points
    x: n
    panels: factor.assumptions
