"""One module for each format of outlines, and what they share. Nothing here is collective."""
