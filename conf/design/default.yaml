# The defaults of config.yaml, unchanged.
