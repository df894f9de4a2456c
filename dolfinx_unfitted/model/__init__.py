"""What the user describes, as plain data: materials, walls, wavelets, sources, resolution."""
