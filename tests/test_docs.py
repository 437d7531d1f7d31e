"""The manual and the examples: the code runs, the output is real, the links lead on.

A page's ``python`` blocks run in order, in one namespace. What a block prints, its
warnings included, must match the ``text`` block right after it. To write the present
output into the pages where it differs, run

    SPARSEFIT_UPDATE_DOCS=1 python -m pytest tests/test_docs.py

and check in the diff that the prose still agrees with it.
"""

import contextlib
import inspect
import io
import os
import re
import runpy
import warnings
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sparsefit as sf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))
UPDATE = os.environ.get("SPARSEFIT_UPDATE_DOCS") == "1"
TOLERANCE = Decimal("0.005")

EXAMPLE = re.compile(
    r"^(?P<block>```python\n(?P<code>.*?)^```$)(?:\s*^```text\n(?P<shown>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
# Digits within a name, such as V34, are text.
NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")


def name(path):
    return path.relative_to(ROOT).as_posix()


def close(shown, printed):
    """Whether numbers differ by TOLERANCE at most, or by one in the last decimal."""
    first, second = Decimal(shown), Decimal(printed)
    place = min(first.as_tuple().exponent, second.as_tuple().exponent)
    rounding = Decimal(10) ** place if place < 0 else 0
    return abs(first - second) <= max(TOLERANCE * abs(first), rounding)


def agree(shown, printed):
    """Whether two outputs have the same words and close numbers, however spaced."""
    first, second = NUMBER.split(shown), NUMBER.split(printed)
    words = [["".join(part.split()) for part in each[::2]] for each in (first, second)]
    return words[0] == words[1] and all(map(close, first[1::2], second[1::2]))


def run(code, filename, namespace):
    """What some code prints, with its user warnings in their place."""
    with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        warnings.showwarning = show_warning
        exec(compile(code, filename, "exec"), namespace)
    return "".join(f"{line.rstrip()}\n" for line in out.getvalue().splitlines())


def show_warning(message, category, *_):
    if category is UserWarning:
        print(f"UserWarning: {message}")


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {
        re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in headings
    }


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """An empty folder, a terminal of fixed width, and no windows."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.usefixtures("desk")
@pytest.mark.parametrize("page", PAGES, ids=name)
def test_examples_print_what_the_page_shows(page):
    text, namespace, stale = page.read_text("utf-8"), {"__name__": "__main__"}, []

    def refresh(example):
        line = text.count("\n", 0, example.start("code"))
        # The blank lines make a traceback give the line of the page.
        printed = run("\n" * line + example["code"], str(page), namespace)
        shown = example["shown"] or ""
        if agree(shown, printed):
            return example[0]
        stale.append(f"{name(page)}:{line} shows\n{shown}but prints\n{printed}")
        return example["block"] + (printed and f"\n\n```text\n{printed}```")

    fresh = EXAMPLE.sub(refresh, text)
    if UPDATE and stale:
        page.write_text(fresh, "utf-8")
    assert UPDATE or not stale, "\n".join(stale)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s:]+)\)", re.sub("`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("public", sf.__all__)
def test_the_reference_has_each_public_name_and_its_parameters(public):
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*"))
    assert re.search(rf"^\.\. auto\w+:: (sparsefit\.)?{public}\b", pages, re.MULTILINE)
    if inspect.isfunction(function := getattr(sf, public)):
        section = inspect.getdoc(function).split("Parameters")[1].split("Returns")[0]
        described = re.findall(r"^\*?\w[\w, ]*", section, re.MULTILINE)
        names = re.findall(r"\w+", " ".join(described))
        assert sorted(names) == sorted(inspect.signature(function).parameters)


@pytest.mark.usefixtures("desk")
@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_scripts_run(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("a  1.000\nb", "a 1.003 b", True),
        ("0.05", "0.06", True),
        ("0.0", "-0.0", True),
        ("0.05", "0.07", False),
        ("0.5", "-0.5", False),
        ("7 terms", "8 terms", False),
        ("V1000", "V1001", False),
        ("1 2", "1 2 3", False),
        ("", "a warning", False),
    ],
)
def test_only_spacing_and_rounding_are_forgiven(shown, printed, same):
    assert agree(shown, printed) == same
