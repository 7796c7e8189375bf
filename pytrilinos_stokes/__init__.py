"""Meshless solver for steady Stokes flow."""
