"""Minor cycles on plain arrays: twins of RASCIL's in `twins`, and our own in `minor`."""
