"""What varies across the sky: facets with their gains, and primary beams."""
