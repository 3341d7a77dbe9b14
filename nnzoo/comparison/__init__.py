"""`nnzoo compare`: several models on the same images, as a table and as one page."""
