"""Data sets: finding, downloading, splitting and sampling them; and pixels and blocks as tensors."""
