"""The catalogue of pretrained models, and loading and exporting any model."""
