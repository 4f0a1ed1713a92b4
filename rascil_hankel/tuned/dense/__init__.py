"""The textbook route, for calls that are too small to repay a plan: stamp, then transform.

Every stack's whole grid is in memory at once, so the samples need no sorting and no search for
merges. All else depends on the image and on the samples' extent alone, and is kept between calls.
"""
