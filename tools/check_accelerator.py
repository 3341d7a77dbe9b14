"""Train, resume, evaluate and export every experiment on this machine's accelerator, and decode on the CPU.

`make test-gpu` runs it. Without an accelerator it runs on the CPU, and says so.
"""

import argparse
import io
import json
import sys
import tempfile
import time
import traceback
from contextlib import redirect_stdout
from pathlib import Path

import torch
from lightning import Trainer

import nnzoo
from nnzoo.cli.main import main as command
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.sets import builtin_path
from nnzoo.layers.precision import device_named
from nnzoo.media.images import Picture, read_image
from nnzoo.media.video.clips import Clip
from nnzoo.models.base import Codec
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.tiny_codec.network import TinyCodec
from nnzoo.models.tiny_jpeg.network import TinyJpeg
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.models.tiny_video.network import TinyVideo
from nnzoo.support.errors import Interrupted
from nnzoo.training.launch import compose, experiments

PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "rocket")
FRAMES = 3
FIRST_STEPS, STEPS = 2, 4


class CheckError(Exception):
    """A stage gave a wrong result."""


def run(*arguments: object) -> None:
    """One command of nnzoo, of which only the errors and the warnings show."""
    with redirect_stdout(io.StringIO()):
        status = command([*map(str, arguments), "--debug"])  # so that an error has its traceback
    if status:
        raise CheckError(f"nnzoo {arguments[0]} ended with status {status}")


def check(experiment: str, device: torch.device, data: Path, folder: Path) -> str:
    """Every stage of one experiment. It returns what became of its stream."""
    trained, weights = folder / "run", folder / "model.safetensors"
    settings = [f"experiment={experiment}", f"data={data}", "module.batch_size=4"]
    if "trellis_share" in compose("train", settings)["module"]:
        settings += ["module.trellis_share=0.25", "loader.workers=1"]  # so that both quantisers run
    if experiment == "tiny_restorer":
        settings += ["module.pictures=16", "module.judge_pictures=16"]  # thousands would take minutes
    settings += [f"trainer.accelerator={device.type}", f"trainer.val_check_interval={FIRST_STEPS}"]
    run("train", *settings, f"trainer.max_steps={FIRST_STEPS}", f"run_dir={trained}")
    run("train", f"resume={trained}", f"trainer.max_steps={STEPS}")
    if json.loads((trained / "metrics.json").read_text())["steps"] != STEPS:
        raise CheckError("the resumed run did not reach its last step")
    run("export", trained, "-o", weights)
    run("export", trained, "-o", folder / "model.onnx")
    scored = [f"data={data}", "split=validation", f"run_dir={folder / 'evaluation'}"]
    run("evaluate", f"model={weights}", f"device={device.type}", *scored)
    picture = read_image(data / f"{PHOTOGRAPHS[0]}.png")
    if device.type == "cuda" and isinstance(nnzoo.load(weights), TinyCodec):
        check_cuda_graph(weights, picture)
    return check_stream(weights, device, picture, folder)


def check_cuda_graph(weights: Path, picture: Picture) -> None:
    """Steps that replay a graph must leave the weights and the tables that plain steps do."""
    pictures = torch.stack([picture.pixels.roll(shift, 2) for shift in range(0, 69, 3)])
    batches = pictures.split(4)  # the last is smaller, and so needs a graph of its own
    states = []
    for cuda_graph in (False, True):
        torch.manual_seed(0)
        module = nnzoo.lightning_module(weights, trellis_share=0, cuda_graph=cuda_graph)
        trainer = Trainer(
            accelerator="cuda",
            devices=1,
            max_epochs=1,
            accumulate_grad_batches=2,
            deterministic="warn",
            barebones=True,
        )
        trainer.fit(module, iter(batches))
        states.append(module.state_dict())
    torch.testing.assert_close(*states)


def check_stream(weights: Path, device: torch.device, picture: Picture, folder: Path) -> str:
    """Write a stream with the network on `device`, and decode it with the exported file on the CPU."""
    network = nnzoo.load(weights).to(device)
    if isinstance(network, TinyVideo):
        clip = Clip.of(picture.pixels[:, shift : shift + 64, :64] for shift in range(FRAMES))
        nnzoo.compress_video(clip, folder / "clip.nnz", None, model=network)
        if nnzoo.decompress_video(folder / "clip.nnz", folder / "clip.y4m", weights) != FRAMES:
            raise CheckError("the clip lost frames")
        return "its clip decodes on the CPU"
    if isinstance(network, TinyJpeg):
        (folder / "photo.jpg").write_bytes(original := Jpeg(90).encode(picture.pixels))
        # The shipped weights, because those of a few steps would only store the file.
        stream = nnzoo.compress(folder / "photo.jpg", nnzoo.load("tiny-jpeg").to(device), lossless=True)
        if nnzoo.decompress_jpeg(stream) != original:
            raise CheckError("the JPEG did not come back")
        return "its JPEG comes back on the CPU, byte for byte"
    if isinstance(network, TinyLossless):
        stream = nnzoo.compress_array(picture.array, model=network)
        if (nnzoo.decompress_array(stream, weights) != picture.array).any():
            raise CheckError("the samples did not come back")
        return "its samples come back on the CPU, exactly"
    if not isinstance(network, Codec | Enhancer):
        return "it writes no stream"
    stream = nnzoo.compress(picture, network, lossless=False)
    there, on_cpu = (nnzoo.decompress(stream, model).pixels.int() for model in (network, weights))
    difference = int((there - on_cpu).abs().max())
    if difference > 1:
        raise CheckError(f"the CPU's pixels are up to {difference} grey levels from the device's")
    return f"its stream decodes on the CPU, to within {difference} of the device's grey levels"


def best_device() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def described(device: torch.device) -> str:
    if device.type == "cpu":
        return "the CPU, so NO GPU IS TESTED"
    return f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else device.type


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", help="default: all")
    parser.add_argument("--device", choices=("cuda", "mps", "cpu"), default=best_device())
    arguments = parser.parse_args()
    try:
        device = device_named(arguments.device)
    except nnzoo.UsageError as error:
        parser.error(str(error))
    names, failed = arguments.experiments or experiments(), []
    print(f"Running on {described(device)}. torch {torch.__version__}", flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        data = Path(temporary, "pictures")
        for name in PHOTOGRAPHS:
            Picture(read_image(builtin_path(name)).pixels[:, 100:196, 200:312]).save(data / f"{name}.png")
        for name in names:
            start = time.perf_counter()
            try:
                outcome = f"passed: {check(name, device, data, Path(temporary, name))}"
            except Interrupted:
                return 130
            except Exception as error:  # the other experiments are still worth running
                traceback.print_exc()
                outcome = f"FAILED: {error}"
                failed.append(name)
            print(f"{name} ({time.perf_counter() - start:.0f} s) {outcome}", flush=True)
    print(f"{len(names) - len(failed)} of {len(names)} experiments passed on {described(device)}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
