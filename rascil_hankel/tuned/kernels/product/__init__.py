"""A w-kernel for narrow fields and facets: taps along u times taps along v."""
