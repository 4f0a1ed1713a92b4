"""From one set of samples to a few for each of several narrow fields, each with its own gains.

Gains step in time and frequency, so they must go on before samples merge. One pass applies the
gains of eight directions, one in each lane of a vector, and merges the times for all of them.
"""
