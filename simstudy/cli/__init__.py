"""The `simstudy` command, one module a subcommand."""
