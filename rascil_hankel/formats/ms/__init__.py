"""Reading a Measurement Set, and telling that a predict has left it half changed."""
