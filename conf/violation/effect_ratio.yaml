# @package _global_
# The last arm's assumed ATE is size times its true one.
violation:
  size: 1.1
  label: Assumed over true ATE of the last arm
working:
  ate_last: ${truth.ate_last} * ${violation.size}
  effect_last: ${truth.effect_last} * ${violation.size}
