"""The successors as they are deployed: weights as arrays, and compiled loops. Nothing here imports torch."""
