"""The tiny codec, the deblocker and the advisor for inference, in numpy and numba, without torch."""
