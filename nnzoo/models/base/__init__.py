"""The contracts that the families of models fulfil. The networks' are here, and need no Lightning."""

from nnzoo.models.base.networks import NETWORKS, Codec, Graph, Network, Shape, example_images

__all__ = ["NETWORKS", "Codec", "Graph", "Network", "Shape", "example_images"]
