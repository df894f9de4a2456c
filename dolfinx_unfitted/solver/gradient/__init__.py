"""Derivatives of a misfit in shapes and materials, by the adjoint method.

With w' = p, a run solves A(w, v) = F(v) for all v, where

    A(w, v) = (kappa w'', v) + (grad w / rho, grad v),        kappa = 1 / (rho c^2).

A is symmetric, so the adjoint field a comes from the same run backwards in time, with the misfit's
derivative as point sources at the receivers. A change of the problem then changes the misfit by the
sum over the steps of dF(a) - dA(w, a).
"""
