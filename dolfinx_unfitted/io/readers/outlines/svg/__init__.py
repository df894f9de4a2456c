"""SVG drawings, read as a viewer shows them."""
