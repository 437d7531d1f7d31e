"""Accuracy studies. Each prints the Markdown tables of a page in docs/accuracy."""
