"""The block autoencoder's successor: a lapped transform, a context model, a trellis and a post-filter."""
