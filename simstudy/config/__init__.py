"""From overrides and YAML files to plain settings."""
