"""The video papers' successor: motion, adaptive transforms, a context model and a filter in the loop."""
