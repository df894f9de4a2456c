"""The operator of `acoustics` without its matrices: tiles, the band and the PML."""
