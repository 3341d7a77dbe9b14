import re
import shlex
import shutil
from pathlib import Path

import pytest
from PIL import Image

import nnzoo
from nnzoo.media.images import read_image
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.writing import write_clip

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text(encoding="utf-8"))


@pytest.fixture
def readers_files(photo, colour, small_set):
    """What the manual's examples take a reader to have."""
    Image.open(photo).save("old.jpg", quality=20)
    write_clip(Clip.of(colour[:, shift : shift + 48, :64] for shift in range(3)), "clip.mp4")
    shutil.copytree(small_set, "my_pictures")
    Path("photos").mkdir()
    shutil.copy("old.jpg", "photos/IMG_1.JPG")


@pytest.mark.trains
def test_the_commands_in_the_readme_run(cli, readers_files):
    in_table = re.findall(r"\| `(nnzoo .*?)` \|", PAGES[0].read_text(encoding="utf-8"))
    commands = [line for line in "".join(blocks(PAGES[0], "sh")).splitlines() if line.startswith("nnzoo ")]
    assert min(len(in_table), len(commands)) >= 5
    for command in in_table + commands:
        command = re.sub(r"max_steps=\d+", "max_steps=2", command)
        command = re.sub(r"^nnzoo compare .*", r"\g<0> --data my_pictures", command)  # smaller pictures
        outcome = cli(*shlex.split(command, comments=True)[1:])
        assert outcome.status == 0, (command, outcome.err)


@pytest.mark.trains
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.stem)
def test_the_python_examples_run(page, readers_files):
    exec("\n".join(blocks(page, "python")), {})


def test_links_lead_to_files():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.trains
@pytest.mark.draws_figures
def test_the_tutorial_takes_a_changed_context_model_to_a_figure_and_a_table(cli, small_set, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    short = ["module.crop=48", "module.batch_size=2", "optimizer.lr=0.02"]
    for line in "".join(blocks(ROOT / "docs/changing_a_part.md", "sh")).splitlines():
        program, *arguments = shlex.split(re.sub(r"max_steps=\d+", "max_steps=2", line))
        if program == "export":
            monkeypatch.setenv(*arguments[0].split("="))
            continue
        outcome = cli(*arguments, f"data={small_set}", *(short if arguments[0] == "train" else []))
        assert outcome.status == 0, (line, outcome.err)
        if "attentive_codec" in line:
            assert "context.squeeze, context.excite" in outcome.err
    assert Path("results/rate_distortion.pdf").read_bytes().startswith(b"%PDF")
    assert all(name in Path("results/table.tex").read_text() for name in ("attention", "control"))

    trained = nnzoo.load("runs/attention/checkpoints/last.ckpt")
    picture = read_image(small_set / "chelsea.png").pixels
    payload = trained.compress(picture)
    trained.context.excite.weight.data.zero_()
    assert trained.compress(picture) != payload
