"""Ways to run the product: the pipeline on bytes, and the installed command."""

import asyncio
import gc
import json
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections import defaultdict
from contextlib import chdir, contextmanager, redirect_stdout
from pathlib import Path

import numpy as np

from monitor import Monitor, cli, load_site
from monitor.config.load import with_instruments
from monitor.config.site import Instrument, Site
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.stats.window import window_messages
from streaming import Message
from tests.support.servers import free_port, wait_until

COMMAND = [sys.executable, "-m", "monitor"]


def by_kind(messages):
    kinds = defaultdict(list)
    for message in messages:
        kinds[message["kind"]].append(message)
    return kinds


def published(outputs):
    messages = (
        m
        for output in outputs
        for m in ([output] if isinstance(output, Message) else window_messages(output))
    )
    return by_kind(json.loads(message.payload) for message in messages)


def one_instrument(site=None, **config):
    """A site with an instrument named "one"; `site` holds its other keys."""
    return Site(instruments={"one": Instrument(source="", **config)}, **(site or {}))


def process(data, with_qc=True, with_flow=False, site=None, **config):
    """The messages, by kind, of `data`: bytes, or a list of chunks."""
    kinds = ("stats", "spectra", *["flow"] * with_flow)
    processor = InstrumentPipeline(one_instrument(site, **config), "one", with_qc, kinds)
    outputs = [
        out for chunk in ([data] if isinstance(data, bytes) else data) for out in processor.feed(chunk)
    ]
    return published(outputs + processor.cut())


def numbers(values):
    """With NaN for null."""
    return np.array(values, dtype=float)


def eddywatch(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=170, check=False, **options)


def printed_by(*arguments, cwd="."):
    """The standard output of a command that works. It runs in this process, which saves a second of imports."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as file, redirect_stdout(file), chdir(cwd):
        try:
            status = cli.eddywatch.main([str(each) for each in arguments], standalone_mode=False)
        except SystemExit as end:
            status = end.code
        finally:
            # A run switches it off while it starts.
            gc.enable()
        file.seek(0)
        assert not status, file.read()
        return file.read()


def json_lines(text):
    return by_kind(json.loads(line) for line in text.splitlines())


@contextmanager
def running(*arguments, cwd):
    """The command in the background, with its output in `cwd`. On leaving, SIGTERM must end it with 0."""
    with (cwd / "stdout").open("ab") as stdout, (cwd / "stderr").open("ab") as stderr:
        child = subprocess.Popen([*COMMAND, *map(str, arguments)], cwd=cwd, stdout=stdout, stderr=stderr)
    try:
        yield child
        if child.poll() is None:
            child.send_signal(signal.SIGTERM)
            assert child.wait(60) == 0, (cwd / "stderr").read_text()
    finally:
        child.kill()
        child.wait()


def printed(cwd):
    """The whole lines that `running` has printed so far, by kind."""
    return json_lines((cwd / "stdout").read_text().rpartition("\n")[0])


@contextmanager
def simulating(*arguments, cwd):
    """`eddywatch simulate` on a free port; yields its URL."""
    source, folder = f"tcp://127.0.0.1:{free_port()}", Path(tempfile.mkdtemp(dir=cwd))
    with running("simulate", *arguments, "--to", source, cwd=folder):
        wait_until(lambda: source in (folder / "stderr").read_text(encoding="utf-8"), 120)
        yield source


@contextmanager
def tcp_source(data):
    """Sends `data` to the first client, and stays connected."""
    clients = []

    def send():
        clients.append(listener.accept()[0])
        clients[0].sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=send, daemon=True).start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    for client in clients:
        client.close()


def replay_site(path, kinds=("stats",), **settings):
    """The messages, by kind, of a site file whose sources are recordings. `settings` go to each instrument."""
    messages = []
    site = with_instruments(load_site(path), **settings)
    asyncio.run(
        Monitor(site, lambda message: messages.append(json.loads(message.payload)), kinds=kinds).run()
    )
    return by_kind(messages)
