import re

import pytest

from docs.generate import generated
from monitor import load_site
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert generated(text) == text, "run `python docs/generate.py`"
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_site_file_examples_load(tmp_path):
    examples = [
        each
        for page in PAGES
        for each in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    ]
    assert examples
    for example in examples:
        instrument = (
            ""
            if "[instruments." in example
            else '\n[instruments.upstream]\nsource = "tcp://127.0.0.1:9002"\n'
        )
        (tmp_path / "site.toml").write_text(example + instrument, encoding="utf-8")
        assert load_site(tmp_path / "site.toml").instruments
