"""What a user does with a model: compress, enhance and predict."""
