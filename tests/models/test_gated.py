import pytest
import torch
from torch import nn

from nnzoo.models import gated


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 9, 5), (2, 4, 7)])
def test_inference_in_place_gives_what_training_computes(shape, monkeypatch):
    monkeypatch.setattr(gated, "_ROWS_PER_THREAD", 8)
    torch.manual_seed(0)
    expand = nn.ModuleList(nn.Linear(7, 12, bias=False) for _ in range(5))
    project = nn.ModuleList(nn.Linear(6, 7, bias=False) for _ in range(5))
    arguments = torch.randn(*shape, 7), expand, project, torch.randn(1, 5, 12)
    trained = gated.shifted_layers(*arguments)
    with torch.no_grad():
        torch.testing.assert_close(gated.shifted_layers(*arguments), trained.detach())
