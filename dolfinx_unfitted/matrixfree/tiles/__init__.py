"""The bulk of the cells, stored so that vector kernels need no indirection."""
