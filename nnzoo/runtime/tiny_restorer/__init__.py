"""tiny_restorer as it is deployed. `models.tiny_restorer` has the network that trains."""
