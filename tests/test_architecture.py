import ast
import subprocess
import sys

import pytest

# A package may import only those after it. Modules at the top of nnzoo/ come last of all.
LAYERS = [
    *("cli", "reproduce", "comparison", "training", "evaluation", "video", "zoo", "models", "layers"),
    *("kernels", "data", "coders", "bitstream", "media", "metrics"),
]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = f"{getattr(node, 'module', None) or ''}.{alias.name}".strip(".").split(".")
                if parts[0] == "nnzoo" and len(parts) > 1:
                    yield parts[1]


def depth(name):
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_imports_point_down(root):
    sources = [path for path in (root / "nnzoo").rglob("*.py") if path.name != "__main__.py"]
    owners = {path: path.relative_to(root / "nnzoo").parts[0] for path in sources}
    assert {owner for owner in owners.values() if not owner.endswith(".py")} <= set(LAYERS)
    upward = [
        (path.name, package)
        for path, owner in owners.items()
        for package in imported_packages(path)
        if depth(package) < depth(owner)
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("from nnzoo.cli.main import build_parser; build_parser().format_help()", {"torch", "numpy"}),
        ("from nnzoo.cli.main import main; main(['list', '--json'])", {"torch"}),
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
