title: Sample sizes for a trial like Drink Less
description: How the calculator's n responds to each input. Nothing is simulated.
simulate: false
design: drink_less
grid:
  - factor.figure: 1a
    design.ate_1: range(3.1,3.301,0.01)
    design.ate_2: range(3.5,3.801,0.01)
  - factor.figure: 1b
    factor.theta_f1: range(-1,1.01,0.05)
    effect:
      - design.effect_shape: constant
      - design.effect_shape: linear
        design.effect_theta: ${factor.theta_f1}
        design.gap_theta: 0
  - factor.figure: 1c
    factor.theta_f2: range(-1,1.01,0.05)
    effect:
      - design.effect_shape: constant
      - design.effect_shape: linear
        design.effect_theta: -0.3,0,0.3
        design.gap_theta: ${factor.theta_f2}
  - factor.figure: 2a
    design.aspn: range(0.03,0.201,0.005)
  - factor.figure: 2b
    factor.theta_g: range(-0.9,0.901,0.05)
    baseline:
      - design.baseline_shape: constant
      - design.baseline_shape: linear,quadratic
        design.baseline_theta: ${factor.theta_g}
  - factor.figure: 3a
    design.aa: range(0.5,1.01,0.025)
  - factor.figure: 3b
    design.aa: 0.7
    design.baseline_shape: quadratic
    design.baseline_theta: 0.2
    design.availability_shape: linear,periodic
    design.availability_theta: range(-0.3,0.301,0.05)
    effect:
      - design.effect_shape: constant
      - design.effect_shape: linear
        design.gap_theta: -0.4,0,0.4
labels:
  factor.theta_f1: Slope of the parallel effects, $θ_{f1}$
  factor.theta_f2: Slope of the gap between effects, $θ_{f2}$
  factor.theta_g: Trend of the baseline, $θ_g$
figures:
  - caption: >-
      Figure 1(a). The dot marks the Drink Less estimates, and the dashed line the same difference
      between the arms.
    where: {factor.figure: 1a}
    kind: contours
    x: design.ate_1
    y: design.ate_2
    marks: [[3.27, 3.62], [3.15, 3.5, 3.3, 3.65]]
  - caption: Figure 1(b).
    where: {factor.figure: 1b}
    x: factor.theta_f1
    colour: design.effect_shape
  - caption: Figure 1(c).
    where: {factor.figure: 1c}
    x: factor.theta_f2
    colour: [design.effect_shape, design.effect_theta]
  - caption: Figure 2(a).
    where: {factor.figure: 2a}
    x: design.aspn
  - caption: Figure 2(b).
    where: {factor.figure: 2b}
    x: factor.theta_g
    colour: design.baseline_shape
  - caption: Figure 3(a).
    where: {factor.figure: 3a}
    x: design.aa
  - caption: Figure 3(b).
    where: {factor.figure: 3b}
    x: design.availability_theta
    colour: [design.effect_shape, design.gap_theta]
    panels: design.availability_shape
