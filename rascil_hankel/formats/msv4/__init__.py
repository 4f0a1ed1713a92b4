"""Reading an MSv4 processing set."""
