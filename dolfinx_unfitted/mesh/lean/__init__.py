"""Lean merging: all cut cells are merged into one band, which is cut into few triangles."""
