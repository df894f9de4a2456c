"""From a UFL form and its coefficients to element tensors."""
