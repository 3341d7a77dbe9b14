"""packaging/light, and what the package does without the dependencies that it leaves out."""

import json
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from email import message_from_bytes
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from PIL import Image

import nnzoo
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.writing import write_clip
from nnzoo.support.light_install import LEFT_OUT

# Runs commands and statements in a process that can import only the standard library and what is allowed.
WITHOUT_THE_REST = """
import contextlib, io, json, sys
allowed, commands, statements = json.loads(sys.argv[1])

class Hiding:
    def __init__(self, finder):
        self.finder = finder
    def __getattr__(self, name):
        return getattr(self.finder, name)
    def find_spec(self, name, *place):
        spec = self.finder.find_spec(name, *place)
        is_hidden = spec and "site-packages" in str(spec.origin) and name.partition(".")[0] not in allowed
        return None if is_hidden else spec

sys.meta_path[:] = map(Hiding, sys.meta_path)
import nnzoo, nnzoo.pillow
from nnzoo.cli.main import main
from PIL import Image

results = {}
for command in commands:
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        results[command] = main(command.split()), errors.getvalue()
for statement in statements:
    try:
        exec(statement)
        results[statement] = 0, ""
    except nnzoo.NnzooError as error:
        results[statement] = 1, f"{error}\\n"
print(json.dumps(results))
"""
WORKS = [
    "compress photo.png -o photo.nnz",
    "compress alpha.png -o alpha.nnz --bpp 6.2",
    "compress photo.png -o exact.nnz --lossless",
    "decompress exact.nnz -o exact.tif",
    "compress exact.tif -o bounded.nnz --max-error 1",
    "verify bounded.nnz --against exact.tif",
    "decompress bounded.nnz -o bounded.npy",
    "compress photo.png -o own.nnz --model mine.safetensors",
    "decompress photo.nnz alpha.nnz exact.nnz own.nnz -o back/",
    "compress clip.mp4 -o clip.nnz",
    "decompress clip.nnz -o back.mkv",
    "verify photo.nnz clip.nnz --against photo.png clip.mp4",
    "enhance old.jpg -o better.png",
    "enhance old.jpg -o restored.png --model tiny-restorer",
    "enhance clip.mp4 -o better.mkv",
    "compress old.jpg -o old.nnz --lossless",
    "verify old.nnz --against old.jpg",
    "decompress old.nnz -o back/ --format original",
    "enhance old.nnz -o from_stream.png",
    "predict photo.png --psnr 33 -o advised.webp",
    "list",
    "--version",
]
NEEDS_MORE = [
    "train experiment=autoencoder",
    "evaluate model=tiny-codec",
    "compare tiny-codec tiny-codec-2 -o page",
    "export tiny-codec -o a.onnx",
    "reproduce vfem -o paper",
    "data get kodak",
    "compress photo.png -o a.nnz --model hyperprior",
    "compress photo.png -o a.nnz --preset slow",
    "compress clip.mp4 -o a.nnz --scheme motion",
    "decompress block.nnz -o a.png",
    "decompress papers_clip.nnz -o a.y4m",
    "verify papers_clip.nnz",
    "enhance old.jpg -o a.png --model nnvm-jpeg-q7",
]


@pytest.fixture(scope="module")
def wheel(root, tmp_path_factory):
    """Built through a source archive, away from the checkout. Each file's contents, by its name."""
    folder = tmp_path_factory.mktemp("light")
    with tarfile.open(
        next(SdistBuilder(str(root / "packaging/light")).build(directory=str(folder)))
    ) as archive:
        archive.extractall(folder, filter="data")
    (unpacked,) = (path for path in folder.iterdir() if path.is_dir())
    with zipfile.ZipFile(next(WheelBuilder(str(unpacked)).build(directory=str(folder)))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def requirements_of(wheel):
    """Those that are installed without an extra."""
    return {each for each in all_requirements_of(wheel) if not each.marker}


def all_requirements_of(wheel):
    (metadata,) = (data for name, data in wheel.items() if name.endswith("/METADATA"))
    return set(map(Requirement, message_from_bytes(metadata).get_all("Requires-Dist")))


owners_by_module = cache(packages_distributions)  # it reads the file list of every package


def modules_of(requirements):
    names = {canonicalize_name(each.name) for each in requirements}
    return {
        module for module, owners in owners_by_module().items() if names & set(map(canonicalize_name, owners))
    }


def test_the_wheel_has_the_whole_package_and_some_of_its_dependencies(wheel, root):
    files = (
        path for path in (root / "nnzoo").rglob("*") if path.is_file() and "__pycache__" not in path.parts
    )
    expected = {path.relative_to(root).as_posix(): path.read_bytes() for path in files}
    assert {
        name: data for name, data in wheel.items() if "dist-info" not in name and "configs" not in name
    } == expected
    (entry_points,) = (data for name, data in wheel.items() if name.endswith("entry_points.txt"))
    for line in (b"nnzoo.cli.main:run", b"[numcodecs.codecs]", b"[zarr.codecs]"):
        assert line in entry_points

    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    whole, light = set(map(Requirement, project["dependencies"])), requirements_of(wheel)
    assert light < whole
    assert {each.name for each in all_requirements_of(wheel) - light} == {
        "huggingface-hub",
        "numcodecs",
        "zarr",
    }
    assert not modules_of(light) & LEFT_OUT
    assert [each.name for each in whole - light if not modules_of([each]) & LEFT_OUT] == []


@pytest.mark.starts_process
def test_the_successors_work_and_all_else_says_what_to_install(wheel, photo, colour):
    Image.open(photo).save("old.jpg", quality=20)
    nnzoo.Picture(colour, colour[:1]).save("alpha.png")
    write_clip(Clip.of(colour[:, shift : shift + 48, :64] for shift in range(3)), "clip.mp4")
    Path("block.nnz").write_bytes(nnzoo.compress(photo, "autoencoder-4"))
    nnzoo.compress_video("clip.mp4", "papers_clip.nnz")
    nnzoo.export("tiny-codec", "mine.safetensors")
    working = [
        "Image.open('photo.nnz').load()",
        "Image.open('photo.png').save('b.nnz')",
        "nnzoo.decompress('b.nnz').array",
    ]
    needy = ["nnzoo.load", "nnzoo.lightning_module", "nnzoo.decompress('b.nnz').pixels"]
    allowed = [*modules_of(requirements_of(wheel)), "markdown_it", "mdurl", "pygments"]  # those are rich's
    job = json.dumps([allowed, WORKS + NEEDS_MORE, working + needy])
    done = subprocess.run([sys.executable, "-c", WITHOUT_THE_REST, job], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout.splitlines()[-1])
    assert {each: results[each] for each in WORKS + working if results[each][0]} == {}
    assert Path("photo.nnz").read_bytes() == nnzoo.compress(photo)
    for each in NEEDS_MORE + needy:
        status, message = results[each]
        assert (status, message.count("\n"), "`pip install .`" in message) == (1, 1, True), (each, message)
