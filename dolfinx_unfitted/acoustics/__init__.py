"""Materials, forms, the fast operator, sources, boundaries, the problem and its solution."""
