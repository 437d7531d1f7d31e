"""The penalties on a block's norm, with their thresholding rules."""
