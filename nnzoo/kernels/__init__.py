"""What compiled loops need to run a network fast on a CPU."""
