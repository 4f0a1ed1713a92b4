"""The `rascil-hankel` command. Each command loads the numerics only once it runs."""
