import numpy as np
import pytest
import torch
from torch import nn

from nnzoo.models import gated, gated_cpu


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 9, 5), (2, 4, 7), (1, 23, 31)])
@pytest.mark.parametrize(("width", "hidden"), [(7, 6), (48, 40)])
def test_the_compiled_layers_give_what_training_computes(shape, width, hidden, two_threads):
    torch.manual_seed(0)
    expand = nn.ModuleList(nn.Linear(width, 2 * hidden, bias=False) for _ in range(5))
    project = nn.ModuleList(nn.Linear(hidden, width, bias=False) for _ in range(5))
    arguments = torch.randn(*shape, width), expand, project, torch.randn(1, 5, 2 * hidden)
    trained = gated.shifted_layers(*arguments)
    with torch.no_grad():
        torch.testing.assert_close(gated.shifted_layers(*arguments), trained.detach(), atol=1e-4, rtol=0)


def test_the_compiled_sigmoid_is_as_close_as_it_says():
    values = np.concatenate([np.linspace(-20, 20, 4001), [-1e30, 1e30]]).astype(np.float32)
    ours = [gated_cpu._sigmoid(value) for value in values]
    assert ours == pytest.approx(torch.from_numpy(values).sigmoid().tolist(), abs=5e-5)


def test_the_compiled_linear_layer_gives_what_torch_does(two_threads):
    torch.manual_seed(0)
    layer, inputs = nn.Linear(19, 37), torch.randn(2, 19, 15, 21).permute(0, 2, 3, 1)
    with torch.no_grad():
        torch.testing.assert_close(gated.linear(inputs, layer), layer(inputs))
