"""Acoustic waves through curved interfaces, at high order, on a Cartesian grid."""
