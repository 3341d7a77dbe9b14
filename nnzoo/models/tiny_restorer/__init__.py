"""tiny_restorer: one blind model for the damage of any coder, whatever has happened to the picture since."""
