# The whole config of one Hydra job. The settings come from the run's stored plan.
shard: 0
