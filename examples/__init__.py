"""A package, so that RASCIL's own `examples` does not hide it."""
