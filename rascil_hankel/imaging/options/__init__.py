"""What a run is asked to do. Each option is defined once, as a keyword and as a flag."""
