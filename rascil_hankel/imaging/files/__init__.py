"""Stage 6: products into files or memory, and predictions into a Measurement Set."""
