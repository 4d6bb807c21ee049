title: Bias and coverage of EMEE-catA and of GEE
description: >-
  A covariate Z moves the baseline and moderates both effects, and every method's model for the
  baseline is wrong. The three methods are fitted to the same trials.
grid:
  model: covariate
  # Success is (0.2, 0.5, 0.4) by Z untreated, times exp(0.1 + 0.3 Z) or exp(0.25 + 0.3 Z) treated.
  design.aspn: 0.36666666666667
  design.ate_1: (0.2 * exp(0.1) + 0.5 * exp(0.4) + 0.4 * exp(0.7)) / 1.1
  design.ate_2: (0.2 * exp(0.25) + 0.5 * exp(0.55) + 0.4 * exp(0.85)) / 1.1
  analysis.methods: [emee, gee_independence, gee_exchangeable]
  analysis.controls: [z]
  tables:
    - factor.table: S.1
    - factor.table: S.2
      analysis.moderators: [z]
    - factor.table: S.3
      model.adaptive: true
  n: 20,30,40,50,100
labels:
  factor.table: Table
figures:
  - caption: The bias in the three tables.
    x: n
    y: bias
    colour: method
    panels: factor.table
  - caption: The coverage in the three tables.
    x: n
    y: coverage
    colour: method
    panels: factor.table
