"""The caller's table as columns of numbers, and the checks for damage in it."""
