"""The tuned path: a strategy from `planning`, carried out by the stages in `gridding`."""
