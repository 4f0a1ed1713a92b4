"""What every compiled loop shares: Numba's options, vector operations and threads."""
