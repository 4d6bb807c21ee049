title: What a bandit buys participants, and what it costs in power
description: >-
  The default design, with the 53 people who give it a power of 0.8 under fixed probabilities, is
  randomized by Thompson sampling instead. A lower floor lets the bandit give the better arm more
  often, which raises the mean outcome and leaves less to compare that arm with. A pooled bandit
  learns from everyone, so it learns sooner. Fixed probabilities are drawn at a floor of 1/3, which
  is what they amount to.
grid:
  n: 53
  policies:
    - factor.bandit: none (fixed)
      factor.floor: 0.333
      policy: fixed
    - factor.floor: ${policy.floor}
      policy: thompson
      pooling:
        - factor.bandit: one each
        - factor.bandit: pooled
          policy.pooled: true
      policy.floor: 0.02,0.05,0.1,0.15,0.2,0.25
labels:
  factor.floor: Floor
  factor.bandit: Bandit
figures:
  - caption: Power to tell the two active arms apart.
    x: factor.floor
    colour: factor.bandit
  - caption: The share of available points at which the better arm is given.
    x: factor.floor
    y: share_2
    colour: factor.bandit
  - caption: The mean outcome, which is the chance of success at an available point.
    x: factor.floor
    y: mean_outcome
    colour: factor.bandit
  - caption: The trade. Each point is one floor.
    kind: points
    x: mean_outcome
    colour: factor.bandit
