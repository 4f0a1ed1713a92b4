"""Stage 1: from files to batches of samples."""
