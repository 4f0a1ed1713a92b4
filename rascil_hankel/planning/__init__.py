"""The choices behind a plan: grids, kernel and w-stacks, by a cost model."""
