title: What per-decision weights gain
description: >-
  The outcome is a success at any of the next Δ points. Full weights drop a row if any later point
  in its window is treated. Per-decision weights look only as far as the first success, and so keep
  more of the successes. Both are fitted to the same trials.
grid:
  design.randomization: [6, 2, 2]
  design.ate: [1.5, 2]
  design.contrast: any_effect
  design.aspn: 0.05,0.15,0.3
  n: 120
  analysis.window: 1,2,3,4,5,6
  analysis.methods: [emee, emee_per_decision]
figures:
  - caption: The precision that per-decision weights gain over full ones.
    where: {method: emee_per_decision}
    x: analysis.window
    y: relative_precision
    colour: design.aspn
    panels: coefficient
  - caption: Power. It falls with Δ, since one treatment moves a longer window's outcome less.
    x: analysis.window
    colour: method
    panels: design.aspn
  - caption: The bias of each, against the window's true effect.
    x: analysis.window
    y: target_bias
    colour: method
    panels: [coefficient, design.aspn]
