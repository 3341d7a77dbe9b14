"""Put the tables of a full reproduction on its page: python tools/publish.py NAME DIR."""

import json
import re
import sys
from pathlib import Path

from nnzoo.reproduce.report import tables_as_markdown
from nnzoo.support.files import write_text


def main(name: str, folder: str) -> None:
    results = json.loads(Path(folder, "results.json").read_text(encoding="utf-8"))
    if results["quick"]:
        sys.exit(f"{folder}: is a quick run, whose figures mean nothing")
    page = Path(__file__).parents[1] / "docs" / "papers" / f"{name}.md"
    between_marks = r"(?s)(?<=<!-- results -->\n).*(?=\n<!-- /results -->)"
    write_text(page, re.sub(between_marks, tables_as_markdown(results), page.read_text(encoding="utf-8")))


if __name__ == "__main__":
    main(*sys.argv[1:])
