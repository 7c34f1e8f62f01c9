"""The examples in the README and the docs run and print what they show, and their links lead somewhere."""

import re
import shlex
import shutil
import sys

import jax
import pytest

from tass_jax._cli.app import main
from tests.examples import lake
from tests.support import ROOT, draw

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = r"^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"


def not_printed(shown, printed):
    """The lines that were shown and not printed. Rounding differs between machines, so a number may be off a little."""

    def parts(line):
        pieces = re.split(r"(\d+\.?\d*)", " ".join(line.split()))
        return pieces[::2], list(map(float, pieces[1::2]))

    lines = list(map(parts, printed.splitlines()))
    return [
        line
        for line in shown.splitlines()
        if line.strip(" .")
        and not any(
            words == parts(line)[0] and numbers == pytest.approx(parts(line)[1], rel=0.02, abs=1)
            for words, numbers in lines
        )
    ]


def test_a_stale_output_is_noticed():
    printed = "It did 9% better.\nOff by 1.2 weeks.\n"
    assert not not_printed("...\nOff by  1.3 weeks.\n", printed)
    assert len(not_printed("It did 14% better.\nOff by 1.2 days.\n", printed)) == 2


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in ("jax.md", "batches.md", "pictures.md")))
    for page in PAGES
    if blocks(page, "python") + blocks(page, "console")
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_run(page, series, tmp_path, monkeypatch, capsys):
    """Python blocks share their names down a page. In console blocks, each `$ tass` line must succeed.

    A text block that follows an example shows some of what it prints.
    """
    if page.name == "sktime.md":
        pytest.importorskip("sktime")
    monkeypatch.chdir(tmp_path)
    for folder in ("configs", "examples"):
        shutil.copytree(ROOT / folder, folder)
    series[:-2].to_csv("load.csv", index_label="date")
    series[-2:].to_csv("new.csv", index_label="date")
    series.to_frame().assign(other=draw(seed=1)[0]).to_csv("meters.csv", index_label="date")
    lake(6).drop(columns="wind").rename(columns={"ice": "regime"}).to_csv("lake.csv")
    names, x64 = {}, jax.config.jax_enable_x64
    try:
        for language, block, shown in re.findall(EXAMPLE, page.read_text(), re.DOTALL | re.MULTILINE):
            capsys.readouterr()
            if language == "python":
                exec(block.replace("key(0), 1000)", "key(0), 6)"), names)  # a smaller study
            for line in re.findall(r"^\$ (tass .*)", block, re.MULTILINE):
                monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
                with pytest.raises(SystemExit) as stopped:
                    main()
                assert stopped.value.code == 0, line
            printed = capsys.readouterr().out
            assert not not_printed(shown, printed), printed
    finally:
        jax.config.update("jax_enable_x64", x64)
    if "study" in names:
        assert names["converged"] == 1
        assert abs(names["bias"].a[0]) < 0.05


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
