"""Keep a full reproduction's results in docs/papers/results, and make the manual's tables from them.

python tools/publish.py NAME DIR    take the results of `nnzoo reproduce NAME -o DIR`
python tools/publish.py             only judge the stored results again, and rewrite the pages
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

from nnzoo.reproduce.claims import judge
from nnzoo.reproduce.pages import claim_counts, summary_as_markdown, tables_as_markdown
from nnzoo.reproduce.papers import PAPERS
from nnzoo.support.errors import check_choice
from nnzoo.support.files import write_json, write_text

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "papers"


def stored_results(name: str) -> dict[str, Any]:
    results = json.loads((PAGES / "results" / f"{name}.json").read_text(encoding="utf-8"))
    return results | {"claims": judge(name, results["measured"])}


def pages_from_results() -> dict[Path, str]:
    """Each page as it should be, given the stored results."""
    results = {name: stored_results(name) for name in PAPERS}
    held, tested = map(sum, zip(*map(claim_counts, results.values()), strict=True))
    sections = {
        ROOT / "README.md": {"claims": f"Of the papers' {tested} claims that we test, {held} hold here."}
    }
    for name, each in results.items():
        sections[PAGES / f"{name}.md"] = {
            "summary": summary_as_markdown(each),
            "results": tables_as_markdown(each),
        }
    return {page: _filled(page, parts) for page, parts in sections.items()}


def _filled(page: Path, sections: dict[str, str]) -> str:
    text = page.read_text(encoding="utf-8")
    for mark, content in sections.items():
        before, _, after = re.split(rf"<!-- /?{mark} -->", text)
        text = f"{before}<!-- {mark} -->\n{content}\n<!-- /{mark} -->{after}"
    return text


def main(name: str | None = None, folder: str = ".") -> None:
    if name is not None:
        check_choice("paper", name, PAPERS)
        results = json.loads(Path(folder, "results.json").read_text(encoding="utf-8"))
        if results["quick"]:
            sys.exit(f"{folder}: is a quick run, whose figures mean nothing")
        write_json(PAGES / "results" / f"{name}.json", {key: results[key] for key in ("measured", "tables")})
    for page, text in pages_from_results().items():
        write_text(page, text)


if __name__ == "__main__":
    main(*sys.argv[1:])
