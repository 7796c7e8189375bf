"""Readers, case files, VTK and plots."""
