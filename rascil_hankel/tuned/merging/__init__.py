"""Fewer samples to grid, where neighbouring times or channels say the same within epsilon.

On a short baseline, every pixel's fringe turns slowly with time and with frequency. Within a bundle
of neighbours, each sample's fringe is then a fixed sum of those of a few of them, the nodes. Invert
adds each value to the nodes with those factors, and only the nodes are gridded.
"""
