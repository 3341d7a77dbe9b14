import ast
import subprocess
import sys

import pytest

from nnzoo.support import moved

# A package may import only those after it.
WITH_TORCH = [
    *("cli", "reproduce", "comparison", "training", "evaluation", "tasks", "video", "zoo", "models"),
    *("layers", "coders", "data"),
]
WITHOUT_TORCH = ["runtime", "bitstream", "media", "metrics", "support"]
LAYERS = WITH_TORCH + WITHOUT_TORCH


@pytest.fixture(scope="module")
def imports(root):
    """Pairs of a source file's path in the package and a name that it imports, as tuples of parts."""
    pairs = []
    for path in (root / "nnzoo").glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                name = f"{getattr(node, 'module', None) or ''}.{alias.name}".strip(".")
                pairs.append((path.relative_to(root / "nnzoo").parts, tuple(name.split("."))))
    return pairs


def test_every_file_is_in_a_layer(root):
    inside = {path.relative_to(root / "nnzoo").parts[0] for path in (root / "nnzoo").rglob("*.py")}
    assert inside == {*LAYERS, "__init__.py", "__main__.py", "pillow.py"}
    assert [path.name for path in (root / "nnzoo/models").glob("*.py")] == ["__init__.py"]


def test_imports_point_down(imports):
    own = [(source, name) for source, name in imports if name[0] == "nnzoo"]
    assert [(source, name) for source, name in own if LAYERS.index(name[1]) < LAYERS.index(source[0])] == []


def test_no_family_imports_another(imports):
    within = [
        (source, name)
        for source, name in imports
        if source[0] == "models" and name[:2] == ("nnzoo", "models")
    ]
    assert within
    assert [(source, name) for source, name in within if name[2] not in (source[1], "base")] == []


def test_the_lower_layers_import_torch_only_to_hand_a_caller_a_tensor(imports):
    heavy = {"torch", "torchvision", "torchmetrics", "lightning"}
    assert {source for source, name in imports if source[0] in WITHOUT_TORCH and name[0] in heavy} == {
        ("support", "arrays.py")
    }


def test_the_package_uses_no_old_path(imports):
    old = {tuple(f"nnzoo.{path}".split(".")) for path in moved.MODULES}
    assert [(source, name) for source, name in imports if name in old or name[:-1] in old] == []


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("from nnzoo.cli.main import build_parser; build_parser().format_help()", {"torch", "numpy"}),
        ("from nnzoo.cli.main import main; main(['list', '--json'])", {"torch"}),
        (
            "import importlib, pkgutil, nnzoo; [importlib.import_module(each.name) for layer in "
            f"{WITHOUT_TORCH} for each in "
            "pkgutil.walk_packages([f'{nnzoo.__path__[0]}/{layer}'], f'nnzoo.{layer}.')]",
            {"torch"},
        ),
        (
            "import nnzoo, torch; [nnzoo.load(entry['name']) for entry in nnzoo.list_models()];"
            "nnzoo.decompress(nnzoo.compress(torch.rand(3, 9, 9)))",
            {"lightning", "hydra"},
        ),
    ],
)
def test_heavy_packages_are_imported_only_where_needed(program, unwanted):
    command = [sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "nnzoo" in modules
    assert not modules & unwanted


@pytest.mark.parametrize(
    "command",
    [
        "compress photo.png -o b.nnz",
        "enhance photo.png -o b.png",
        "predict photo.png --bpp 1",
        "decompress a.nnz -o b.png",
    ],
)
def test_a_picture_past_the_limit_is_refused_before_torch_is_imported(command, cli, photo):
    assert cli("compress", photo, "-o", "a.nnz", "--model", "autoencoder-4").status == 0
    arguments = [*command.split(), "--max-megapixels", "0.01"]
    program = f"import sys; from nnzoo.cli.main import main; print(main({arguments}), 'torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1", "False"]
    assert "past the limit" in done.stderr
