"""Results from a solved flow."""
