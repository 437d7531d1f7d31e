"""From a table and a formula to centred, scaled, grouped numbers, and back."""
