"""GMLS stencils: arrays in, weights out."""
