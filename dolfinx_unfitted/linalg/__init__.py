"""Vector kernels, sparse rows, and the band's factor with its solve across ranks. No physics."""
