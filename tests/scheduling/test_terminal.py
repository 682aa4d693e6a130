"""Odd names on their way in from the command line and out to the terminal, and readers that leave early."""

import errno
import io
import json
import logging
import os
import random
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from scheduling import InputError, Study, inspect_cache
from scheduling.commands import tieline
from scheduling.commands.common import Command
from scheduling.commands.display import print_table, progress_bar
from scheduling.commands.flows import read_flows
from tests.systems import two_areas

HOSTILE = "a\x1b]0;title\x07\x1b[2J\x9b31m\r\u202eb"
SPELLED = r"a\x1b]0;title\x07\x1b[2J\x9b31m\r\u202eb"
NAMES = ["North, East", "a=b", "-x", " padded ", "a=1,b", ",", "=", '"quoted"', "a", "b", "(.*", "é 5"]
STUDY = """
network = { case = "pypower:case30" }
source = [{ name = "wind", kind = "wind", bus = 7, capacity = 60 }]
forecast = { mode = [{ mean = 25, sd = 3 }] }
"""


@pytest.fixture(autouse=True)
def in_a_folder_with_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY)


def named(names):
    return Study(two_areas(interface=[{"from": 1, "to": 2, "name": name, "limit": 50} for name in names]))


def test_any_names_can_be_given_in_any_order():
    study, shuffler = named(NAMES), random.Random(0)
    for _ in range(200):
        flows = {name: shuffler.uniform(-50, 50) for name in shuffler.sample(NAMES, shuffler.randint(1, len(NAMES)))}
        assert read_flows(study, ",".join(f"{name}={mw}" for name, mw in flows.items())) == flows


def test_spaces_and_spare_commas_are_ignored_and_faults_are_named():
    study = named(["a", "ab"])
    assert read_flows(study, " a = 1e1 ,, ab=-2, ") == {"a": 10, "ab": -2}
    assert read_flows(study, "a, c=3") == {"a, c": 3}
    for text, words in [("a=1,a=2", "twice"), ("a", "NAME=MW"), ("a=", "NAME=MW"), ("=1", "NAME"), ("a=1,5", "NAME")]:
        with pytest.raises(InputError, match=words):
            read_flows(study, text)


def test_every_option_takes_odd_names():
    names = ["-North, East", "a=b", " c "]
    tables = (
        f'[[interface]]\nfrom = {a}\nto = {b}\nname = "{n}"\n' for a, b, n in zip("112", "233", names, strict=True)
    )
    Path("s.toml").write_text(STUDY + "".join(tables))
    flows = dict(zip(names, [1.0, -2.0, 3.0], strict=True))
    text = ",".join(f"{name}={mw}" for name, mw in flows.items())

    def run(*words):
        done = CliRunner().invoke(tieline, [*words, "s.toml", "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    assert run("prices", "--samples=4", "--flows", text)["flows"] == flows
    assert run("schedule", "--samples=4", "--hold", text, "--initial", text)["flows"] == flows
    assert run("rolling", "--samples=4", "--intervals=1", "--hold", text)["intervals"][0]["flows"] == flows
    assert run("diagnose", "--samples=4", "--flows", text, "--hold", text)["excess_cost"] == pytest.approx(0, abs=1e-6)
    assert len(run("precompute", "-o", "r.h5", "--search=guided", "--coverage=0.5", "--around", text)["areas"]) == 3


class Terminal(io.StringIO):
    def isatty(self):
        return True


def fail(text):
    raise InputError(text)


def show_progress(text):
    with progress_bar("") as bar:
        bar(1, 2, text)


@pytest.mark.parametrize(
    "say",
    [
        click.echo,
        lambda text: sys.stderr.write(text),
        lambda text: print_table([text], []),
        lambda text: print_table(["Name"], [[text]]),
        lambda text: logging.getLogger("scheduling.any").warning("%s", text),
        lambda text: click.get_current_context().fail(text),
        show_progress,
        fail,
    ],
)
def test_control_codes_are_spelled_out_on_every_way_to_a_terminal(say, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(sys, "stdout", terminal := Terminal())
    monkeypatch.setattr(sys, "stderr", terminal)
    with pytest.raises(SystemExit):
        Command("say", callback=lambda: say(HOSTILE)).main([])
    assert SPELLED in terminal.getvalue()
    assert not any(code in terminal.getvalue() for code in ("\x1b]", "\x07", "\x1b[2J", "\x9b", "\u202e"))


def test_a_name_that_the_terminal_cannot_encode_is_spelled_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    with pytest.raises(SystemExit, match="0"):
        Command("say", callback=lambda: print_table(["Area"], [["Zürich"]])).main([])
    assert rb"Z\xfcrich" in written.getvalue()


class Broken(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize(("cause", "status"), [(errno.EPIPE, 0), (errno.ENOSPC, 2)])
@pytest.mark.parametrize("words", ["prices --flows 1-2=0,1-3=0,2-3=0 --json", "diagnose --flows 1-2=0,1-3=0,2-3=0"])
def test_what_was_learned_is_saved_though_nothing_can_be_printed(words, cause, status, monkeypatch):
    monkeypatch.setattr(sys, "stdout", Broken(cause))
    with pytest.raises(SystemExit) as ended:
        tieline.main([*words.split(), "s.toml", "--samples=4", "--cache=r.h5", "--update-cache"])
    assert ended.value.code == status
    assert all(area.regions for area in inspect_cache("r.h5"))


def test_a_closed_pipe_loses_no_file_and_is_no_error():
    words = "rolling s.toml --intervals=2 --samples=4 -o out.csv --report=r.html --cache=r.h5 --update-cache"
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        command = [Path(sys.executable).with_name("tieline"), *words.split()]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert done.returncode == 0
    assert all(line.startswith(b"compiling") for line in done.stderr.splitlines())
    assert all(Path(name).stat().st_size for name in ("out.csv", "r.html", "r.h5"))
