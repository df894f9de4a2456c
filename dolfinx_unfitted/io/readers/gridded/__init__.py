"""The formats that hold a grid of numbers. `grids.read_grid` chooses among them."""
