"""Result objects, their summaries and plots, and resampling."""
