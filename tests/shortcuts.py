"""Work that hundreds of short training runs would each repeat, and that none of them is about."""

import copy
import functools
import gc
import math
import os
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest
from omegaconf import OmegaConf
from torch._export import utils as export_utils
from torch.onnx._internal.exporter._registration import ONNXRegistry

from nnzoo.support import plugins
from nnzoo.support.column_figures import ColumnFigure
from nnzoo.training import reporting

# Python processes that the tests start import this folder's sitecustomize.py.
_SITE = Path(__file__).with_name("site")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(_SITE), os.environ.get("PYTHONPATH")]))

_plots = {}
_configs = {}


def pytest_collection_finish():
    gc.freeze()  # so that no search for cycles visits the millions of objects that the imports made


@pytest.fixture(scope="session", autouse=True)
def remembered():
    with pytest.MonkeyPatch.context() as patch:
        # For every graph, the ONNX exporter parses the sources of all its operators, and lists PyTorch's.
        for owner, name in ((ONNXRegistry, "from_torchlib"), (export_utils, "_materialize_cpp_cia_ops")):
            patch.setattr(owner, name, staticmethod(functools.cache(getattr(owner, name))))
        patch.setattr(OmegaConf, "load", functools.partial(_parse_once, OmegaConf.load))
        patch.setattr(plugins, "entry_points", lambda group: _entry_points(group, *sys.path))
        yield


@pytest.fixture(autouse=True)
def shortcuts(request, monkeypatch):
    if not request.node.get_closest_marker("trains"):
        return
    # The tests' pictures hold fewer pixels than even this sample. But a test that starts a process may
    # compare that process's weights with its own.
    if not request.node.get_closest_marker("starts_process"):
        monkeypatch.setattr("nnzoo.models.block_codecs.bottleneck_module._FITTING_PIXELS", 1 << 19)
    monkeypatch.setattr(reporting, "curves_image", functools.partial(_plot_once, reporting.curves_image))


@pytest.fixture(autouse=True)
def one_figure_for_all(request, monkeypatch):
    """Every evaluation draws several figures for a paper, which take longer than its scores."""
    if not request.node.get_closest_marker("draws_figures"):
        monkeypatch.setattr(ColumnFigure, "render", lambda _, file_format="pdf": _blank_figure(file_format))


@functools.cache
def _blank_figure(file_format, render=ColumnFigure.render):
    return render(ColumnFigure("", 1, lambda figure: None), file_format)


@functools.cache
def _entry_points(group, *search_path):
    """Finding them reads a file of every installed package."""
    return entry_points(group=group)


def _plot_once(draw, title, curves, **options):
    """TensorBoard's plot is drawn once for each set of curves' names, unless a value is not finite."""
    if not all(math.isfinite(value) for curve in curves.values() for axis in curve for value in axis):
        return draw(title, curves, **options)
    if (key := tuple(curves)) not in _plots:
        _plots[key] = draw(title, curves, **options)
    return _plots[key]


def _parse_once(load, file):
    """Hydra reads each of its files three times a run, through a YAML parser in pure Python."""
    if isinstance(file, str | Path):
        return load(file)
    text = file.read()
    file.seek(0)
    if text not in _configs:
        _configs[text] = load(file)
    return copy.deepcopy(_configs[text])
