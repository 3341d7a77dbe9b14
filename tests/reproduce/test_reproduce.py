import json
from pathlib import Path

import pytest

from nnzoo.reproduce.clips import read_miss_america
from nnzoo.reproduce.lab import Lab
from nnzoo.reproduce.papers import PAPERS
from nnzoo.reproduce.random_net_video import TABLE_2, total_ratio
from nnzoo.reproduce.report import Compared, Report


@pytest.mark.trains
@pytest.mark.parametrize("name", PAPERS)
def test_the_quick_form_writes_every_table_of_the_published_page(name, cli, root, monkeypatch):
    monkeypatch.setattr("nnzoo.coders.predictive._STEPS", 30)  # a dozen runs each fit this coder
    results = cli("reproduce", name, "--quick", "-o", "out", "--json").json
    assert json.loads(Path("out/results.json").read_text())["tables"] == results["tables"]
    assert results["figures"]
    assert all(Path("out", figure["file"]).stat().st_size > 1000 for figure in results["figures"].values())
    report, page = (
        path.read_text("utf-8") for path in (Path("out/report.md"), root / f"docs/papers/{name}.md")
    )
    assert "quick run" in report
    for table in results["tables"].values():
        assert f"### {table['title']}" in report
        assert f"### {table['title']}" in page
    assert cli("reproduce", name, "--quick", "-o", "out").failed(1, "--force")


def test_a_cell_has_the_paper_s_value_ours_and_the_difference(tmp_path):
    report = Report(tmp_path, quick=False)
    gains = {"a": Compared(0.81, 1.0), "b": 0.5, "c": Compared(0.81, 1.0, same_data=False)}
    report.table("one", "Table", [{"image": image, "gain": gain} for image, gain in gains.items()])
    report.write("Paper")
    assert "| a | 0.81 / **1.00** / +0.19 |\n| b | 0.50 |\n| c | 0.81 / **1.00** |" in (
        tmp_path / "report.md"
    ).read_text("utf-8")


def test_the_full_form_says_which_data_to_get(cli):
    assert cli("reproduce", "vfem", "-o", "out").failed(1, "nnzoo data get classic")


@pytest.mark.starts_process
def test_runs_train_in_processes_and_are_not_repeated(tmp_path, small_set):
    run = ["experiment=autoencoder", f"data={small_set}", "module.batch_size=1", "trainer.max_steps=1"]
    run += ["trainer.accelerator=cpu"]
    lab = Lab(tmp_path, quick=False)
    first = lab.train({"a": run})["a"].fingerprint()
    written = (tmp_path / "a/metrics.json").stat().st_mtime_ns
    assert lab.train({"a": run})["a"].fingerprint() == first
    assert (tmp_path / "a/metrics.json").stat().st_mtime_ns == written


def test_a_raw_first_frame_in_101_gives_gelenbe_s_totals_from_his_steady_ratios():
    pairs = [row[start : start + 2] for row in TABLE_2.values() for start in (0, 4)]
    assert sum(total_ratio(steady) == pytest.approx(total, abs=0.5) for total, steady in pairs) == 19


def test_miss_america_is_turned_the_right_way_up(tmp_path):
    (tmp_path / "missa000.qcf").write_bytes(bytes([7] * 176) + bytes(176 * 143))
    (frame,) = read_miss_america(tmp_path)
    assert frame.shape == (1, 144, 176)
    assert frame[0, :, 0].tolist() == [0] * 143 + [7]
