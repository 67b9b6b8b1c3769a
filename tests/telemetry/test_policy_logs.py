"""A policy's log lines reach the output whole, and its logging setup works as on the stock executor."""

import json
import re
import subprocess
import sys
import threading

import pytest

from sidecar.telemetry.background import BackgroundWriter
from tests.support.client import PATIENCE, make_call
from tests.support.server import LANES, ROOT, eventually

TRANSPORTS = ["grpc"]
BOTH_PROCESSES = pytest.mark.parametrize("lane", ["thread", "process"])


def run(server, lane, script):
    reply = server.client.execute(make_call(server.client.init(lane), f"import logging, os, sys\n{script}"))
    assert not reply.HasField("error"), reply


def entries(server):
    server.stop()
    return [json.loads(line) for line in server.log().splitlines() if line.startswith("{")]


def test_no_line_is_throttled_whatever_the_logger_is_called(start):
    server = start()
    names = ("audit", "sidecar_x", "sidecarpolicy", "sidecar", "sidecar.audit")
    for lane in LANES:
        run(server, lane, f"for name in {names} * 100: logging.getLogger(name).warning('from {lane}')")
    server.stop()
    counts = {server.log().count(f" {name}: from {lane} ") for name in names for lane in LANES}
    assert counts == {100}


@BOTH_PROCESSES
def test_long_lines_stay_whole_and_extras_mean_nothing(start, lane):
    server = start("--log-format", "json")
    script = """
logging.info('é' * 300_000, extra={'stack': 'mine', 'fields': 1, 'call': 2, 'suppressed': 3})
print('p' * 300_000)
try:
    raise ValueError('e' * 100_000)
except ValueError:
    logging.exception('failed', stack_info=True)
"""
    run(server, lane, script)
    by_message = {entry["message"]: entry for entry in entries(server)}
    assert by_message["é" * 300_000]["policy"] == lane
    assert not {"stack", "suppressed"} & by_message["é" * 300_000].keys()
    assert f"{'e' * 100_000}\nStack (most recent" in by_message["failed"]["stack"]
    assert "p" * 300_000 in server.log()


@BOTH_PROCESSES
def test_prints_and_lines_keep_their_order_at_any_level(start, lane):
    server = start()
    run(server, lane, "for n in range(0, 200, 2): print(f'<{n}>'); logging.error(f'<{n + 1}>')")
    run(server, lane, "logging.disable(); print('<200>')")
    server.stop()
    assert re.findall(r"<(\d+)>", server.log()) == [str(n) for n in range(201)]


@BOTH_PROCESSES
def test_forked_children_are_heard(start, lane):
    server = start("--log-format", "json")
    script = """
children = []
for letter in 'abc':
    if not (pid := os.fork()):
        for _ in range(10):
            logging.warning(letter * 100_000)
        os._exit(0)
    children.append(pid)
for pid in children:
    os.waitpid(pid, 0)
"""
    run(server, lane, script)
    messages = [entry["message"] for entry in entries(server)]
    assert [messages.count(letter * 100_000) for letter in "abc"] == [10, 10, 10]


@BOTH_PROCESSES
def test_a_policy_may_set_logging_up_its_own_way(start, lane):
    server = start()
    script = """
import logging.config, warnings
logging.basicConfig(format='IGNORED %(message)s')
chatty = logging.getLogger('chatty')
chatty.setLevel('DEBUG')
chatty.debug('below the level')
logging.info('%d', 'not a number')
warnings.warn('take care')
logging.root.handlers[0].setFormatter(logging.Formatter('CHANGED %(message)s'))
logging.info('one')
logging.basicConfig(format='FORCED %(message)s', force=True)
logging.info('two')
handlers = {'out': {'class': 'logging.StreamHandler'}}
logging.config.dictConfig({'version': 1, 'handlers': handlers, 'root': {'handlers': ['out']}})
logging.info('the third')
"""
    run(server, lane, script)
    server.client.execute(make_call(name=lane, run="1 / 0"))
    server.stop()
    for text in ("CHANGED one", "FORCED two", "the third", "--- Logging error", "UserWarning: take care"):
        assert server.log().count(text) == 1, text
    assert not re.search("IGNORED|below the level|py.warnings", server.log())
    assert "[ERROR] sidecar.calls.answers: raised ZeroDivisionError" in server.log()


def test_a_worker_that_crashes_loses_no_line(start):
    server = start()
    script = "import logging, os\nfor n in range(500): logging.info('last words')\nprint('cut', end='')\n"
    server.client.execute(make_call(name="process", run=f"{script}os.kill(os.getpid(), 9)"))
    server.stop()
    assert server.log().count("last words") == 500
    assert "worker: cut policy=process" in server.log()


def test_an_exit_handler_is_heard(start):
    server = start()
    run(server, "thread", "import atexit\natexit.register(logging.warning, 'goodbye')")
    server.stop()
    assert "goodbye" in server.log()


_BLOCKED = """
import logging, os, subprocess, sys, threading
from sidecar.lanes.process.output import relay_output
from sidecar.telemetry import logs

handler = logs.LineHandler("text")
logs.configure("error", handler)
worker = subprocess.Popen([sys.executable, "-c", "print('printed\\\\n' * 1000)"], stdout=subprocess.PIPE)
threading.Thread(target=relay_output, args=(worker, "p"), daemon=True).start()
policy = threading.Thread(target=lambda: [logging.error("x" * 100_000) for _ in range(100)])
policy.start()
for _ in range(1000):
    logging.getLogger(logs.__name__).error("o" * 8000)
logging.getLogger("asyncio").error("on the loop")
worker.wait()
open(sys.argv[1], "w").close()
policy.join()
handler.flush()
os._exit(0 if handler.writer.dropped else 1)
"""


def test_a_blocked_output_makes_a_policy_wait_and_drops_only_our_lines(tmp_path):
    logged = tmp_path / "ours-logged"
    process = subprocess.Popen([sys.executable, "-c", _BLOCKED, logged], stdout=subprocess.PIPE, cwd=ROOT)
    try:
        eventually(logged.exists)
        output = process.communicate(timeout=PATIENCE)[0].decode()
    finally:
        process.kill()
    assert process.returncode == 0
    assert output.count(f"root: {'x' * 100_000}\n") == 100
    assert output.count("worker: printed") == 1000


_TWO_ROUTES = """
import asyncio, logging, os, select, sys, threading, time
from types import SimpleNamespace as Some
from sidecar.telemetry import logs
from sidecar.telemetry.stdout import stdout
from sidecar.telemetry.throttle import Throttle

handler = logs.LineHandler("text")
handler.addFilter(Throttle())
logs.configure("info", handler)

def enter(route):
    call = Some(hook=Some(policy=Some(name="p"), instance=Some(route_name=route)), log_fields=dict)
    logs.current_call.set(call)
    return logs.route_of(call)

def warn():
    logging.getLogger(logs.__name__).warning("about %s", logs.current_call.get().hook.instance.route_name)

def flood(write):
    enter("flood")
    for _ in range(500):
        warn()
        write("f" * 1000)

async def flood_on_a_loop():
    route = enter("loop")
    for _ in range(200):
        logging.info("l" * 1000)
    waiting = asyncio.create_task(stdout.room_for(route))
    await stdout.room_for(enter("modest"))
    await asyncio.sleep(0)
    assert not waiting.done()

floods = [threading.Thread(target=flood, args=[write]) for write in (print, logging.info) * 2]
for each in floods:
    each.start()
while select.select([], [1], [], 0)[1]:
    time.sleep(0.002)
asyncio.run(flood_on_a_loop())
enter("modest")
warn()
for number in range(20):
    (print if number % 2 else logging.info)(f"modest {number}")
assert all(each.is_alive() for each in floods)
open(sys.argv[1], "w").close()
for each in floods:
    each.join()
handler.flush()
"""


def test_a_route_that_fills_the_output_waits_alone_and_no_line_is_lost(tmp_path):
    served = tmp_path / "modest-served"
    process = subprocess.Popen([sys.executable, "-c", _TWO_ROUTES, served], stdout=subprocess.PIPE, cwd=ROOT)
    try:
        eventually(served.exists)
        output = process.communicate(timeout=PATIENCE)[0].decode()
    finally:
        process.kill()
    assert process.returncode == 0
    assert (output.count("f" * 1000), output.count("l" * 1000)) == (2000, 200)
    assert re.findall(r"modest (\d+)", output) == [str(number) for number in range(20)]
    assert output.index("modest 19") < 100_000  # It came right after what the pipe already held.
    assert "about modest" in output


def test_a_flood_leaves_room_for_another_sources_lines():
    unblock, written = threading.Event(), []
    writer = BackgroundWriter(lambda text: unblock.wait() and written.append(text))
    for _ in range(100):
        writer.add("x" * 200_000 + "\n", "flood")
    writer.add("modest\n", "modest")
    unblock.set()
    writer.flush(PATIENCE)
    assert writer.dropped > 0
    assert written.index("modest\n") == 1
