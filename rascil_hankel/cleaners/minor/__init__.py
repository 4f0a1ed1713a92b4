"""Our own CLEAN, for a major cycle that is cheap and exact. `major.Deconvolution` runs it.

A minor cycle smooths the residual once for each scale, takes the brightest pixels as candidates,
and cleans those alone. The major cycle then gives the true residual. All lengths are in pixels.
"""
