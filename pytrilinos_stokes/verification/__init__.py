"""Exact solutions and their cases."""
