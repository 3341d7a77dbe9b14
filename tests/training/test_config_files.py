from pathlib import Path

import pytest
import yaml

SETTINGS = "model:\n  architecture: autoencoder\n  hidden: 5 # naïve\n"
HEADER = "# @package _global_\n"


def write_experiment(stored):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/mine.yaml").write_bytes(stored)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + SETTINGS, "utf-8-sig"),
        (HEADER + SETTINGS, "utf-16"),
        (HEADER + SETTINGS, "utf-16-be"),
        ((HEADER + SETTINGS).replace("\n", "\r\n"), "utf-8"),
        ("---\n" + HEADER + SETTINGS, "utf-8"),
        ("# Mine\n" + HEADER + SETTINGS, "utf-8"),
        (SETTINGS, "utf-8"),
    ],
    ids=["bom", "utf-16", "utf-16 without bom", "crlf", "document mark", "comment first", "no header"],
)
def test_an_experiment_takes_effect_however_it_was_saved(cli, text, encoding):
    write_experiment(text.encode(encoding))
    shown = cli("train", "--config-dir", "mine", "experiment=mine", "--cfg", "job")
    assert yaml.safe_load(shown.out)["model"] == {"architecture": "autoencoder", "hidden": 5}


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (SETTINGS.encode("cp1252"), ("line 3", "UTF-8")),
        (b"model:\n\thidden: 5", ("line 2", "not valid YAML")),
    ],
)
def test_an_unreadable_experiment_is_refused_with_its_line(cli, stored, words):
    write_experiment(stored)
    assert cli("train", "--config-dir", "mine", "experiment=mine").failed(1, "mine.yaml", *words)


@pytest.mark.parametrize("section", ["model", "module", "optimizer", "loader", "trainer"])
@pytest.mark.parametrize("body", ["size:5", "size:\N{NO-BREAK SPACE}5", ""])
def test_a_section_without_settings_is_refused_by_name(cli, section, body):
    write_experiment(f"{section}:\n  {body}\n".encode())
    assert cli("train", "--config-dir", "mine", "experiment=mine").failed(2, section, "key: value")


def test_a_run_resumes_after_an_editor_saved_its_config_as_utf_16(train, cli):
    train("run_dir=run")
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("max_steps: 6", "max_steps: 9"), encoding="utf-16")
    assert cli("train", "resume=run").status == 0
    assert yaml.safe_load(Path("run/metrics.json").read_text())["steps"] == 9
