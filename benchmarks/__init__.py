"""Speed comparisons and accuracy studies, run from the repository's root."""
