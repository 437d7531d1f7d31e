"""The standardised model matrix, and the ways to store it."""
