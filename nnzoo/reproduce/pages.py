"""A reproduction's results as Markdown: for its report, and for the paper's page in the manual."""

from collections.abc import Mapping, Sequence
from typing import Any

Results = Mapping[str, Any]

_LEGEND = (
    "A cell with three figures reads: the paper's / **ours** / the difference. "
    "One with two has no difference, because our picture or clip is not the paper's."
)


def claim_counts(results: Results) -> tuple[int, int]:
    """How many of the paper's own claims hold, and how many were tested."""
    verdicts = [claim["holds"] for claim in results["claims"] if not claim["departure"]]
    return sum(verdicts), len(verdicts)


def summary_as_markdown(results: Results) -> str:
    """What was reproduced, and what was not, with the reasons."""
    own = [claim for claim in results["claims"] if not claim["departure"]]
    held = [f"- {claim['claim']}." for claim in own if claim["holds"]]
    failed = [
        f"- {claim['claim']}: {claim['evidence']}. {_sentence(claim['reason'])}".strip()
        for claim in own
        if not claim["holds"]
    ]
    parts = [
        "**Reproduced: {} of the {} claims that we test.**".format(*claim_counts(results)),
        "\n".join(held),
    ]
    if failed:
        parts += ["**Not reproduced:**", "\n".join(failed)]
    return "\n\n".join(filter(None, parts))


def tables_as_markdown(results: Results) -> str:
    """The tables and claims of a results.json."""
    parts = [_LEGEND]
    for table in results["tables"].values():
        parts += [f"### {table['title']}", _grid(table["rows"])]
    for title, is_departure in (("The paper's claims", False), ("The same claims, with our changes", True)):
        rows = [
            {
                "claim": claim["claim"],
                "holds": "yes" if claim["holds"] else "**no**",
                "evidence": claim["evidence"],
            }
            for claim in results["claims"]
            if claim["departure"] == is_departure
        ]
        parts += [f"### {title}", _grid(rows)] if rows else []
    return "\n\n".join(parts)


def _sentence(text: str) -> str:
    return text and f"{text[0].upper()}{text[1:]}."


def _grid(rows: Sequence[Mapping[str, Any]]) -> str:
    header = list({key: None for row in rows for key in row})
    lines = [header, ["---"] * len(header), *([_cell(row.get(key)) for key in header] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: Any) -> str:
    if not isinstance(value, dict):
        return "–" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)
    pair, difference = f"{_cell(value['paper'])} / **{_cell(value['ours'])}**", value["difference"]
    if difference is None:
        return pair
    return f"{pair} / {format(difference, '+.2f' if isinstance(difference, float) else '+')}"
