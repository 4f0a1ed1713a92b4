"""W-stacking with one real kernel along u, v and w, which serves any field."""
