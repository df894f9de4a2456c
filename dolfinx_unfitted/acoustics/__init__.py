"""The equations in UFL and their assembled PETSc operator: the paper's method, whole."""
