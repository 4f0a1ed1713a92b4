"""The default path: a `planner` picks one of the `kernels`, and `plan` runs the `stages`."""
