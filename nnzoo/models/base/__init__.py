"""The base classes of the models. Those of the networks are exported here, and need no Lightning."""

from nnzoo.models.base.networks import NETWORKS, Codec, Graph, Network, RateDistortion, Shape, example_images

__all__ = ["NETWORKS", "Codec", "Graph", "Network", "RateDistortion", "Shape", "example_images"]
