"""One file per rule that chooses a model, and the noise level they rely on."""
