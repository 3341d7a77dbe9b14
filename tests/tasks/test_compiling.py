"""`nnzoo compile` leaves no loop for a later command to compile."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import nnzoo
from nnzoo.media.images import read_image
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.planar import to_planes
from nnzoo.media.video.writing import write_clip
from nnzoo.tasks import compiling

pytestmark = pytest.mark.starts_process

ONE_LOOP = """
from nnzoo.support.jit import compiled

double = compiled()(lambda number: 2 * number)

def run():
    double(1)
"""
PROGRAM = """
import json, sys
from nnzoo.cli.main import main
from nnzoo.support.jit_cache import MachineCodeCache
from nnzoo.tasks import compiling

compiling.run_video(), compiling.run_pictures(), compiling.run_samples(), compiling.run_papers()
compiling.run_repairs()
late, load = [], MachineCodeCache.load_overload
MachineCodeCache.load_overload = lambda cache, *rest: late.append(repr(cache._function)) or load(cache, *rest)
statuses = {main([*command.split(), "--force"]) for command in json.loads(sys.argv[1])}
print(json.dumps([list(statuses), late]))
"""


def test_no_command_needs_a_loop_or_a_signature_that_compiling_does_not_reach(photo, colour):
    Image.open(photo).save("old.jpg", quality=20, subsampling=0)
    Image.open(photo).convert("L").resize((1, 300)).save("thin.jpg", quality=30)
    Image.open(photo).convert("CMYK").save("progressive.jpg", progressive=True, restart_marker_blocks=3)
    nnzoo.Picture(colour, colour[:1]).save("alpha.png")
    write_clip(Clip.of(colour[:, shift : shift + 49, :67] for shift in range(20)), "clip.mkv")
    Image.open(photo).resize((1100, 40)).save("wide.webp", quality=5)  # two tiles
    Image.open("old.jpg").convert("L").resize((120, 110)).save("grey.png")
    poor = [read_image("wide.webp").array[..., :99]] * 2
    write_clip(Clip.of(poor), "poor.mkv")
    write_clip(to_planes(Clip.of(poor)), "poor.y4m")
    models = [
        each["name"]
        for each in nnzoo.list_models()
        if not each["name"].startswith(("quality", "codec", "tiny-v", "tiny-jpeg"))
    ]
    inputs = [f"photo.png --model {name}" for name in models] + [
        "thin.jpg",
        "thin.jpg --lossless",
        "old.jpg --model tiny-jpeg",
        "progressive.jpg --lossless",
        "alpha.png --psnr 30",
        "alpha.png --max-error 2",
        "photo.png --grey",
    ]
    commands = [
        each for given in inputs for each in (f"compress {given} -o a.nnz", "decompress a.nnz -o a.png")
    ]
    for flags in (
        "",
        "--low-delay --grey",
        "--bitrate 50 --key-interval 0.2 --no-post-filter",
        "--scheme bank",
    ):
        commands += [f"compress clip.mkv -o a.nnz {flags}", "decompress a.nnz -o a.y4m"]
    commands += ["traffic a.nnz", "predict photo.png --bpp 1"]
    commands += [
        f"enhance {name}.jpg -o a.png --model {model}"
        for name in ("old", "thin")
        for model in ("deblocker", "deblocker-fast", "tiny-restorer")
    ]
    commands += ["enhance old.jpg -o a.png", "enhance wide.webp -o a.png", "enhance grey.png -o a.png"]
    commands += [
        f"enhance {name} -o a.y4m" for name in ("poor.mkv", "poor.y4m", "poor.y4m --model deblocker")
    ]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, json.dumps(commands)], capture_output=True, text=True
    )
    assert json.loads(done.stdout.splitlines()[-1]) == [[0], []], done.stderr


def test_the_command_fails_where_a_loop_cannot_be_kept(cli, monkeypatch):
    Path("loop.py").write_text(ONE_LOOP)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    Path("__pycache__").touch()
    import loop

    for name in ("run_video", "run_pictures", "run_samples", "run_repairs", "run_papers"):
        monkeypatch.setattr(compiling, name, loop.run)
    monkeypatch.setattr("compileall.compile_dir", lambda *_, **__: True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("loop.py/folder").absolute()))
    assert cli("compile").failed(1, "could not be kept", "NUMBA_CACHE_DIR")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "kept")
    assert "video" in cli("compile", "--json").json["compiled"]
    assert len(list(Path("kept").rglob("*.nbc"))) == 1
