"""What every compiled loop shares: Numba's options, vector operations and threads."""

from rascil_hankel.core import posix  # noqa: F401 (it refuses any other system)
