"""What every kernel's design draws on: the samples' extent, grids, costs and stacks."""
