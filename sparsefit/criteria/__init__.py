"""The rules that choose among fits, and the noise level that they need."""
