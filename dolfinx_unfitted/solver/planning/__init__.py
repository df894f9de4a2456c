"""Choosing how to step: the scheme, the step, the local levels and the scaling of the mass."""
