"""Unfitted finite element spaces, and the assembly of UFL forms on them."""
