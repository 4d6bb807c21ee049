# Every key with its default. docs/configuration.md explains them.
defaults:
  - _self_

model: gm0
policy: fixed
violation: none
study: null

design:
  decision_points: 30
  days: null
  points_per_day: 1
  names: null
  randomization: [1, 1, 1]
  contrast: null
  outcome: binary
  ate: [1.2, 1.6]
  effect: null
  aspn: 0.2
  aa: 1.0
  effect_shape: constant
  effect_theta: 0
  gap_theta: null
  baseline_shape: constant
  baseline_theta: 0
  availability_shape: constant
  availability_theta: 0

# truth and working each start as a copy of design.
working:
  knows: nothing

analysis:
  methods: [emee]
  moderators: null
  controls: null
  numerator: randomization
  window: 1
  tests: []
  multiplicity: none

hypothesis: alternative
significance: 0.05
power: 0.8
n: null
seed: 20240229

replicates: 1000
thin: 1
workers: null
out: null
report: true
shards: 1
shard: null
data: null
check: true
size_for: [primary]
advised_n: null
