"""Source lists, as WSClean and DP3 write them."""
