"""The manual's examples. Every command must parse, and those that need only a clone are run."""

import doctest
import re
import shlex
from itertools import pairwise
from pathlib import Path

import pytest
import typer

from ezsegway.cli import make_app
from tests.support import ROOT

PAGES = sorted(ROOT.glob("docs/**/*.md"))
COMMANDS = typer.main.get_command(make_app()).commands
NEED_NO_DAEMON = {"audit", "bench", "check", "drain", "generate", "import", "plan", "rebalance"}
NEED_NO_DAEMON |= {"report", "reroute", "schema", "simulate"}
SLOW = re.compile(r"^bench|--count \d\d|--flows \d{4}|ezsegway\.bench")
NOT_SELF_CONTAINED = re.compile(r"Client\(|client\.|Service\(|^from (deploy|global_ctl)", re.M)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda x: str(x.relative_to(ROOT / "docs")))


def blocks(page):
    """The language, file name and text of each."""
    return re.findall(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page.read_text(), re.M | re.S)


def commands(language, text):
    """The arguments of each call of ezsegway, with the output that the page shows for it."""
    text = text.replace("\\\n", "")
    if language == "console":
        lines = [part.split("\n", 1) for part in re.split(r"^\$ ", text, flags=re.M)[1:]]
    else:
        lines = [(line, "") for line in text.splitlines() if language == "sh"]
    for line, shown in lines:
        if call := re.match(r"(?:sudo )?(?:\.venv/bin/)?ezsegway ([^>|&;]*)", line):
            yield shlex.split(call[1], comments=True), shown


def agrees(shown, printed, varying=r"planned in [\d.]+"):
    """As in a doctest, `...` stands for any text."""
    want, got = (re.sub(varying, "N", text) for text in (shown, printed))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(want, got, flags)


def status_shown(shown):
    return 2 if shown.startswith("error:") else int(bool(re.match(r"\S+: (refused|unsafe)", shown)))


@pytest.fixture
def clone(page, tmp_path, monkeypatch):
    """A folder with the examples, and the files that the page tells the reader to save."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for _, name, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


@each_page
def test_every_command_and_flag_on_a_page_exists(page):
    for language, _, text in blocks(page):
        for (name, *args), _ in commands(language, text):
            command = COMMANDS[name]
            command = command.commands[args[0]] if hasattr(command, "commands") else command
            known = {x for each in command.params for x in each.opts + each.secondary_opts}
            assert {x.partition("=")[0] for x in args if x.startswith("--")} <= known, name


def lacks_an_input(args):
    """Whether it names a file of the reader's own. One from examples/ must be there."""
    inputs = [x for before, x in pairwise(args) if not before.startswith("-")]
    files = [
        x for x in inputs if re.search(r"\.[a-z]+$|/$|\$", x) and not x.startswith("examples/")
    ]
    return not all(Path(file).exists() for file in files)


@each_page
@pytest.mark.timeout(3600)
def test_a_pages_examples_run_and_print_what_it_shows(page, clone, cli, capsys, full):
    for language, _, text in blocks(page):
        runs_alone = language == "python" and not NOT_SELF_CONTAINED.search(text)
        if runs_alone and (full or not SLOW.search(text)):
            exec(compile(text, str(page), "exec"), {})
            capsys.readouterr()
        for args, shown in commands(language, text):
            if args[0] not in NEED_NO_DAEMON or "--config" in args:
                continue
            if lacks_an_input(args) or (SLOW.search(" ".join(args)) and not full):
                continue
            outcome = cli(*args)
            assert outcome.code == status_shown(shown), (args, outcome.err)
            texts = outcome.out, outcome.err, outcome.out + outcome.err, outcome.err + outcome.out
            assert not shown or any(agrees(shown, text) for text in texts), (args, texts[2])


@pytest.mark.lab
@pytest.mark.needs("root", "ovs-vswitchd")
@pytest.mark.parametrize("page", [ROOT / "docs/tutorial.md"], ids=["tutorial"])
def test_the_tutorial_loses_packets_only_without_a_plan(page, clone, cli):
    calls = [call for language, _, text in blocks(page) for call in commands(language, text)]
    lossless = []
    for args, shown in calls:
        if args[0] == "lab":
            outcome = cli(*args)
            assert agrees(shown, outcome.out, r"\d[\d.]*"), outcome.out
            lossless.append("packets lost: 0\n" in outcome.out)
    assert lossless == [True, False]


def test_output_that_differs_from_a_page_is_noticed():
    assert agrees(
        "done in 6 ms\n...\n  planned in 1.5 ms\n", "done in 6 ms\nx\n  planned in 2 ms\n"
    )
    assert not agrees("done in 6 ms\n...\n", "done in 7 ms\nx\n")
