"""The coder of samples as it trains."""
