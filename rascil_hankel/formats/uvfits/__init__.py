"""Reading UVFITS."""
