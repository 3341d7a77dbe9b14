"""The coder of samples as it is deployed. docs/tiny_lossless.md has the design."""
