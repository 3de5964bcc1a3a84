"""The manual is true: its tables are current, its links lead somewhere and its examples run."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
from datetime import UTC, datetime

import click
import pytest

from docs.generate import generated
from drivers import Head
from monitor import load_site
from monitor.cli import eddywatch
from monitor.simulator import Flow, VirtualInstrument
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
START_NS = int(datetime(2025, 3, 2, tzinfo=UTC).timestamp()) * 10**9
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(language, pages=PAGES):
    pattern = re.compile(rf"```(?:{language})\n(.*?)```", re.DOTALL)
    return [block for page in pages for block in pattern.findall(page.read_text("utf-8"))]


def command_lines():
    lines = re.findall(r"^(?:\S+\\)?eddywatch (.*)", "".join(blocks("sh|bat")), re.MULTILINE)
    return [shlex.split(line.replace("\\", "/"), comments=True) for line in lines]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_tables_are_current(page):
    text = page.read_text("utf-8")
    assert generated(text) == text, "run `python docs/generate.py`"


@each_page
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    for path in re.findall(r"`((?:monitor|drivers|dsp|streaming|tests|deploy)/[\w/.-]+)`", text):
        assert (ROOT / path).exists(), path


def test_the_readme_links_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_site_file_examples_load(tmp_path):
    for name, example in (("blade.csv", "example-blade.csv"), ("foil.csv", "example-polar.csv")):
        shutil.copy(ROOT / "monitor/config/blades" / example, tmp_path / name)
    assert blocks("toml")
    for example in blocks("toml"):
        if "[instruments." not in example:
            example += '\n[instruments.upstream]\nsource = "tcp://127.0.0.1:9002"\n'
        (tmp_path / "site.toml").write_text(example, encoding="utf-8")
        assert load_site(tmp_path / "site.toml").instruments


@pytest.mark.parametrize("words", command_lines(), ids=" ".join)
def test_a_command_line_parses(words):
    command, context = eddywatch, click.Context(eddywatch)
    while isinstance(command, click.Group):
        name, *words = words
        command = command.get_command(context, name)
        assert command, name
    assert command.make_context(name, list(words), context).args == []


def test_python_examples_compile_and_their_imports_exist():
    assert blocks("python")
    for example in blocks("python"):
        for statement in ast.parse(example).body:
            if isinstance(statement, ast.ImportFrom):
                exec(ast.unparse(statement), {})


def python_example(page):
    (example,) = blocks("python", [ROOT / "docs" / page])
    return example.replace("seconds=600", "seconds=10")


def needs_only_files(words):
    """Not a link, a server or a running monitor, nor the raw archive that only a live run leaves."""
    is_offline = words[0] in ("inspect", "replay", "report", "export", "simulate")
    is_of_archive = words[1:2] == ["eddywatch-data"] and (words[0] == "replay" or "--set" in words)
    return (
        is_offline
        and "://" not in " ".join(words)
        and not is_of_archive
        and "eddywatch-data/raw" not in words
    )


def test_examples_that_need_only_files_run(tmp_path):
    head = Head(rate_hz=2, cells=6, cell_size_m=5, vertical_beam=True)
    profiler = VirtualInstrument("signature", head, Flow(), start_ns=START_NS)
    for name in ("run.ad2cp", "site.ad2cp"):
        profiler.write_recording(tmp_path / name, seconds=60)
    (tmp_path / "site.toml").write_text(
        '[instruments.upstream]\nsource = "run.ad2cp"\nwindow = 30\nhop = 30\n'
    )
    for folder in ("deployment", "flume", "tank"):
        (tmp_path / folder).mkdir()
    profiler.write_recording(tmp_path / "deployment" / "first.ad2cp", seconds=60)
    probe = VirtualInstrument("vectrino", Head(rate_hz=25), Flow(), start_ns=START_NS)
    for name in ("run1.vno", "run2.vno", "run3.vno", "run01.vno", "flume/a.vno", "tank/run01.vno"):
        probe.write_recording(tmp_path / name, seconds=10)
    (tmp_path / "traverse.csv").write_text(
        "".join(blocks("csv", [ROOT / "docs/tank.md"])[0].splitlines(True)[:2])
    )
    (tmp_path / "probe.toml").write_text("[instruments.probe]\nwindow = 10\n")
    lines = list(filter(needs_only_files, command_lines()))
    assert {words[0] for words in lines} == {"inspect", "replay", "report", "export", "simulate"}
    # The last of an option wins: a simulated day becomes ten seconds.
    more = {"simulate": ["--seconds", "10"], "report": ["--overwrite"], "export": ["--overwrite"]}
    lines = [
        ["replay", "--config", "site.toml", "--data", "eddywatch-data"],
        *(words + more.get(words[0], []) for words in lines),
    ]
    script = [
        "from monitor.cli import eddywatch",
        *(f"assert not eddywatch.main({words!r}, standalone_mode=False)" for words in lines),
        *map(python_example, ("architecture.md", "delivery.md", "export.md", "report.md", "simulator.md")),
        "assert newest[0]['kind'] == 'stats'",
    ]
    (tmp_path / "examples.py").write_text("\n".join(script), encoding="utf-8")

    # One process for all, since starting is the slow part; not this one, whose settings a command would change.
    result = subprocess.run(
        [sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, encoding="utf-8", errors="replace"
    )
    assert result.returncode == 0, result.stderr
    assert '"kind":"stats","site":"local","instrument":"run"' in result.stdout
    assert "eddywatch/local/upstream/stats" in result.stdout
    for name in ("campaign.html", "site.nc", "site_cells.csv", "tide.000"):
        assert (tmp_path / name).stat().st_size, name
