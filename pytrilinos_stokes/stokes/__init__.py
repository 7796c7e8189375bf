"""The Stokes problem: conditions, schemes, assembly and the solve."""
