"""Invert and predict over chunks of rows, on a `dask.distributed` cluster.

The rows are regrouped by abs(w). Each group then needs only its own w-stacks, where a chunk of
time would need them all.
"""

from rascil_hankel.distributed.arrays import invert, predict

__all__ = ["invert", "predict"]
