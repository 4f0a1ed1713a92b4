"""Writing a column of a Measurement Set so that no kill or full disk can harm the set."""
