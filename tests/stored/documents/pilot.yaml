# A design estimated from a trial of 80 people. These are estimates, not known values:
# try the ends of their intervals before settling on a sample size.

# The longest follow-up.
decision_points: 30

# Probabilities, in the order none, reminder, tip.
randomization: [0.4, 0.3, 0.3]

# Marginal relative risks against the first arm. Their 95% intervals: 1.02 to 1.52, 1.5 to 2.12.
ate: [1.2431602, 1.7825656]

# The success probability under the first arm, at available points.
aspn: 0.22352941

# Rows analysed over people times decision points: dropout counts as unavailable.
aa: 0.79625

# What the pilot knows, for `size` and `stress`. Leave it as it is when you edit the design above.
# Its intervals are 95%, and null is what its data cannot tell.
pilot:
  people: 80
  arms: ["none", "reminder", "tip"]
  ate: [1.2431602, 1.7825656]
  # Of the log relative risks: as estimated, and as the formula expects for the pilot's design.
  covariance: [[0.010227998, 0.0059772645], [0.0059772645, 0.007780131]]
  formula_covariance: [[0.0090771007, 0.0045443279], [0.0045443279, 0.0071776584]]
  aspn_interval: [0.192, 0.26]
  aa_interval: [0.778, 0.815]
  # The coefficient of variation of people's success rates.
  baseline_spread: 0.164
  baseline_spread_interval: [0.0, 0.284]
  # The log relative risk of a success after a success, once that spread is allowed for.
  lag_effect: 0.0813
  lag_effect_interval: [-0.141, 0.303]
  # The least and greatest probability of an arm assigned, if it depended on more than time.
  probability_range: null
