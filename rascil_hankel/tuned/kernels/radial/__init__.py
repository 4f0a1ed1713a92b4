"""The paper's kernel: round, from a Hankel transform, for wide centred fields."""
