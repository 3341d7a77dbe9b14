"""Pixels as they are, behind the interface of a block codec."""
