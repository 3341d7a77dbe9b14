import ast
import graphlib
import subprocess
import sys

import pytest

from nnzoo.support import moved

# A package may import only those after it.
WITH_TORCH = [
    *(
        "cli",
        "reproduce",
        "comparison",
        "training",
        "evaluation",
        "stores",
        "tasks",
        "video",
        "zoo",
        "models",
    ),
    *("optimisers", "layers", "coders", "data"),
]
WITHOUT_TORCH = ["runtime", "bitstream", "metrics", "media", "support"]
LAYERS = WITH_TORCH + WITHOUT_TORCH
# The same inside a package, whose other folders come first and may not import each other.
SHARED_FOLDERS = {"models": ["block_codecs", "base"], "runtime": ["layers", "kernels"], "media": ["images"]}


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


@pytest.mark.parametrize("package", SHARED_FOLDERS)
def test_a_folder_imports_only_the_shared_ones_below_it(package, imports, root):
    shared = SHARED_FOLDERS[package]
    pairs = {
        (source[1], name[2])
        for source, name in imports
        if source[0] == package
        and name[:2] == ("nnzoo", package)
        and (root / "nnzoo" / package / name[2]).is_dir()
    }
    assert pairs
    for importer, imported in pairs:
        below = shared[shared.index(importer) :] if importer in shared else [importer, *shared]
        assert imported in below, (importer, imported)


def test_the_runtime_has_its_contracts_and_a_folder_a_model(root):
    runtime = root / "nnzoo/runtime"
    assert {path.stem for path in runtime.glob("*.py")} == {"__init__", "interfaces", "models", "weights"}
    assert {path.stem for path in (root / "nnzoo/media").glob("*.py")} == {"__init__", "arrays"}
    folders = {path.parent.name for path in runtime.glob("*/__init__.py")} - {*SHARED_FOLDERS["runtime"]}
    deployed = {path.parent.name for path in runtime.glob("*/builders.py")}
    assert folders - deployed == {"webp_lossless"}  # which has no network
    assert deployed <= {path.parent.name for path in (root / "nnzoo/models").glob("*/network.py")}


def test_only_the_kernels_and_the_compiler_touch_numba_and_llvm(imports):
    users = {source[:2] for source, name in imports if name[0] in ("numba", "llvmlite")}
    assert users == {("runtime", "kernels"), ("support", "jit.py"), ("support", "jit_cache.py")}


def test_no_modules_import_each_other_even_inside_functions(imports, root):
    def module_of(name):
        return next(name[:end] for end in (len(name), len(name) - 1) if is_module(name[:end]))

    def is_module(name):
        return (
            root.joinpath(*name).with_suffix(".py").is_file() or root.joinpath(*name, "__init__.py").is_file()
        )

    graph = {}
    for source, name in imports:
        if name[0] == "nnzoo":
            importer = ("nnzoo", *source[:-1], source[-1].removesuffix(".py"))
            graph.setdefault(importer[:-1] if importer[-1] == "__init__" else importer, set()).add(
                module_of(name)
            )
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 200  # it raises on a cycle


def test_the_lower_layers_import_torch_only_to_hand_a_caller_a_tensor(imports):
    heavy = {"torch", "torchvision", "torchmetrics", "lightning"}
    assert {source for source, name in imports if source[0] in WITHOUT_TORCH and name[0] in heavy} == {
        ("support", "arrays.py")
    }


def test_the_package_uses_no_old_path(imports):
    old = {tuple(f"nnzoo.{path}".split(".")) for path in moved.MODULES}
    assert [(source, name) for source, name in imports if name in old or name[:-1] in old] == []


@pytest.mark.starts_process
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


@pytest.mark.starts_process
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
