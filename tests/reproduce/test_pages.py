import pytest

from nnzoo.reproduce.papers import PAPERS
from tools.publish import pages_from_results, stored_results


def test_the_pages_and_the_readme_are_made_from_the_stored_results():
    for page, text in pages_from_results().items():
        assert page.read_text(encoding="utf-8") == text, "Run: python tools/publish.py"


@pytest.mark.parametrize("paper", PAPERS)
def test_each_of_a_paper_s_claims_that_fails_has_its_reason(paper):
    own = [claim for claim in stored_results(paper)["claims"] if not claim["departure"]]
    assert [claim["claim"] for claim in own if not claim["holds"] and not claim["reason"]] == []


@pytest.mark.parametrize("paper", PAPERS)
def test_a_difference_is_printed_only_for_the_paper_s_own_picture(paper):
    tables = stored_results(paper)["tables"]
    rows = [row for name, table in tables.items() if name != "operations" for row in table["rows"]]
    with_difference = [
        row
        for row in rows
        if any(isinstance(cell, dict) and cell["difference"] is not None for cell in row.values())
    ]
    assert {row.get("image") for row in with_difference} <= {"lena"}
