"""Explicit time stepping for linear systems of ODEs. Knows nothing of space or acoustics."""
