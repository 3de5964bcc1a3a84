import asyncio
import hashlib
import hmac
import json
import socket
import subprocess
import sys
import threading

import pytest

from streaming.hooks import Command, Function, HookQueue, Webhook
from tests.streaming.samples import event, eventually, values, warnings
from tests.support.servers import free_port
from tests.support.webhook import WebhookReceiver


async def deliver(hook, *events, timeout_s=20):
    async with HookQueue(hook, "trip", timeout_s) as queue:
        for each in events:
            queue.post(each)
        assert await queue.drain(30)
        return queue.health()


def counts(health):
    return health["delivered"], health["expired"], health["failed"]


def python(code, *arguments):
    return Command([sys.executable, "-S", "-c", code, *arguments])


async def test_a_webhook_is_signed_and_its_id_stays_text(monkeypatch):
    with WebhookReceiver() as receiver, WebhookReceiver() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        url = receiver.url.replace("//", "//ann:p%40ss@") + "?key=1"
        await deliver(Webhook(url, "hush\n"), event(1, id="é\r\nX: 1"))
    (request,) = receiver.requests
    signed = request.headers["X-Eddywatch-Timestamp"].encode() + b"." + request.body
    digest = hmac.new(b"hush", signed, hashlib.sha256).hexdigest()
    assert request.headers["X-Eddywatch-Signature"] == f"sha256={digest}"
    assert request.headers["Idempotency-Key"] == "%C3%A9%0D%0AX:%201"
    assert (request.path, request.headers["Authorization"]) == ("/hook?key=1", "Basic YW5uOnBAc3M=")
    assert (receiver.events[0]["instrument"], proxy.events) == ("up", [])


async def test_a_webhook_retries_in_order_but_not_after_a_refusal_or_a_redirect():
    with WebhookReceiver([503, 408, 429, "drop", 200, 404, 307, "endless"]) as receiver:
        health = await deliver(Webhook(receiver.url.replace("127.0.0.1", "localhost")), *map(event, range(5)))
    assert values(receiver.events) == [0, 0, 0, 0, 0, 1, 2, 3, 4]
    assert health == {"backlog": 0, "delivered": 3, "expired": 0, "failed": 2, "error": None}


async def test_a_webhook_outlives_a_hung_request_and_a_stale_connection():
    with WebhookReceiver(["hang"]) as receiver:
        async with HookQueue(Webhook(receiver.url), "trip", 0.5) as queue:
            for n in range(2):
                queue.post(event(n))
                assert await queue.drain(30)
                receiver.connections[-1].shutdown(socket.SHUT_RDWR)
            assert counts(queue.health()) == (2, 0, 0)
    assert values(receiver.events)[:2] == [0, 0]
    assert values(receiver.events)[-1] == 1


async def test_retries_end_at_the_expiry_and_log_no_secret(caplog):
    url = f"http://ann:s3cret@127.0.0.1:{free_port()}/s3cret?key=s3cret"
    async with HookQueue(Webhook(url, "s3cret"), "trip", 20) as queue:
        queue.post(event(life_s=0.5))
        assert await queue.drain(30)
    assert counts(queue.health()) == (0, 1, 0)
    assert "cannot connect" in queue.health()["error"]
    assert "expired" in warnings(caplog)[-1]
    assert "s3cret" not in caplog.text


async def test_an_old_event_is_marked_and_an_expired_one_withheld(monkeypatch):
    monkeypatch.setattr("streaming.events.LATE_S", 20)
    got = []
    events = event(0), event(1, age_s=21), event(2, age_s=61), event(3, late=True)
    assert counts(await deliver(Function(got.append), *events)) == (3, 1, 0)
    assert [(each["value"], each["late"]) for each in got] == [(0, False), (1, True), (3, True)]


@pytest.mark.parametrize("style", ["plain", "async", "returns a coroutine"])
async def test_a_function_that_crashes_gets_the_next_event(style, caplog):
    threads = []

    def plain(event):
        threads.append(threading.current_thread())
        if event["value"] < 3:
            raise [KeyError("gone"), SystemExit(1), asyncio.CancelledError()][event["value"]]

    async def awaited(event):
        plain(event)

    function = {"plain": plain, "async": awaited}.get(style, lambda event: awaited(event))
    assert counts(await deliver(Function(function), *map(event, range(4)))) == (1, 0, 3)
    assert (threading.current_thread() in threads) == (style != "plain")
    assert "KeyError: 'gone'" in caplog.text


async def test_a_hung_function_delays_no_other_and_keeps_the_newest_in_order(monkeypatch):
    monkeypatch.setattr("streaming.hooks.queue.MAX_WAITING", 2)
    release, got = threading.Event(), []
    async with HookQueue(Function(lambda event: (release.wait(), got.append(event))), "hung", 0.3) as hung:
        for n in range(5):
            hung.post(event(n))
        assert counts(await deliver(Function(len), event())) == (1, 0, 0)
        await eventually(lambda: "earlier call" in (hung.health()["error"] or ""))
        assert not await hung.drain(0.05)
        release.set()
        assert await hung.drain(30)
    assert (values(got), counts(hung.health())) == ([3, 4], (1, 0, 4))


def test_hung_hooks_do_not_hang_the_exit():
    code = (
        "import asyncio, sys, time, streaming.hooks as h, streaming as s\n"
        "h.queue._EXIT_GRACE_S = 0.1\n"
        "async def main():\n"
        "    for hook in (h.Function(lambda e: time.sleep(99)), h.Function(lambda e: asyncio.sleep(99)),\n"
        "                 h.Command([sys.executable, '-c', 'import time; time.sleep(99)'])):\n"
        "        async with h.HookQueue(hook, 'hung', 99) as queue:\n"
        "            queue.post(s.Message('alert', 'bay', 'up', 0, {}))\n"
        "asyncio.run(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], check=True, timeout=40, capture_output=True, text=True
    )
    assert done.stderr.splitlines() == ["hook hung: stopped with 1 events undelivered"] * 3


async def test_a_command_gets_one_line_and_its_arguments_but_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("EDDYWATCH_INFLUX_TOKEN", "s3cret")
    monkeypatch.setenv("TURBINE", "7")
    code = "import os, sys; print(sys.stdin.read(), sys.argv[2], os.environ, file=open(sys.argv[1], 'w'))"
    await deliver(python(code, tmp_path / "out", "$HOME; *"), event(4, reason="a\nb"))
    line, rest = (tmp_path / "out").read_text().split("\n", 1)
    assert json.loads(line)["reason"] == "a\nb"
    assert rest.startswith(" $HOME; * ")
    assert ("TURBINE" in rest, "s3cret" in rest) == (True, False)


async def test_a_failed_command_is_logged_with_the_end_of_its_output(monkeypatch):
    monkeypatch.setattr("streaming.hooks.command._LAST_OUTPUT_S", 20)
    health = await deliver(python("import sys; print('x' * 10**6, flush=True); sys.exit('no PLC')"), event())
    assert counts(health) == (0, 0, 1)
    assert "status 1" in health["error"]
    assert "no PLC" in health["error"]
    assert len(health["error"]) < 1100


@pytest.mark.skipif(sys.platform == "win32", reason="children are killed on POSIX only")
async def test_a_command_is_killed_at_its_timeout_with_its_children():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        code = (
            "import os, _socket, sys, time; s = _socket.socket(); s.connect(('127.0.0.1', int(sys.argv[1])));"
            "os.fork(); time.sleep(99)"
        )
        health = await deliver(python(code, str(server.getsockname()[1])), event(), timeout_s=1.5)
        with server.accept()[0] as held_by_both:
            held_by_both.settimeout(30)
            assert held_by_both.recv(1) == b""
    assert "killed after 1.5 s" in health["error"]


@pytest.mark.parametrize(
    ("make", "argument", "cause"),
    [
        (Webhook, "ftp://ann:s3cret@127.0.0.1", "http://"),
        (Webhook, "http://ann:s3cret/@127.0.0.1", "port"),
        (Webhook, "http:///s3cret", "no valid host"),
        (Webhook, "http://[s3cret", "malformed"),
        (Webhook, "http://127.0.0.1/\ns3cret", "control"),
        (Command, ["no-such-program", "s3cret"], "not found"),
        (Command, "derate s3cret", "list"),
        (Command, [], "list"),
        (Function, "s3cret", "cannot be called"),
    ],
)
def test_a_bad_hook_is_refused_with_its_cause(make, argument, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        make(argument)
    assert "s3cret" not in str(caught.value)
