"""A folder for each kernel: its design, behind `interface`, and its compiled stamps."""
