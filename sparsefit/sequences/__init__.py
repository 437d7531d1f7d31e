"""The rules that choose a threshold for a sequence of noisy values."""
