from nnzoo.models.base.bottleneck_module import BottleneckModule
from nnzoo.models.base.zoo_module import MODULES


@MODULES.register("autoencoder")
class AutoencoderModule(BottleneckModule):
    """Back-propagation with each block as its own target (Kovvuri, section 5.1.1)."""
