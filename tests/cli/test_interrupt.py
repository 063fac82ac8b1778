"""Each program presses Ctrl-C itself at an awkward moment, and would never end if the press were lost."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

ROOT = Path(__file__).parents[2]
PROGRAM = """
import os, signal, sys, threading, time
from pathlib import Path
from stockgym import cli

def press():
    os.killpg(0, signal.SIGINT)

{command}

cli.app.command("awkward")(command)
sys.argv[1:] = ["awkward"]
cli.main()
"""
AWKWARD = {
    "in a compiled loop": """
from stockgym.compiled import compiled

@compiled
def spin(x):
    while x > 0:
        x = 3.9 * x * (1 - x)

def command():
    spin(0.0)
    threading.Timer(0.2, press).start()
    spin(0.5)
""",
    "in a destructor": """
class Held:
    def __del__(self):
        press()
        time.sleep(1)

def command():
    Held()
    while True:
        time.sleep(0.01)
""",
    "in a write that hangs": """
def command():
    from stockgym.formats.atomic import write_atomically

    def hang(_):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        press()
        time.sleep(1000)

    os.fsync = hang
    write_atomically(Path("kept"), b"new")
""",
    "while workers start": """
def command():
    from stockgym.lab.workers import on_cores

    threading.Timer(0.25, press).start()
    list(on_cores(time.sleep, [1000, 1000], 2))
""",
    "with a thread that goes on": """
def command():
    threading.Thread(target=time.sleep, args=[1000]).start()
    press()
""",
}


def run(*arguments, folder):
    """In a session of its own, so that the press reaches only it and its workers."""
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=120, start_new_session=True
    )
    return done.returncode, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("moment", AWKWARD)
def test_ctrl_c_ends_a_command_quietly_and_harms_no_file(tmp_path, moment):
    (tmp_path / "kept").write_bytes(b"old")
    assert run("-c", PROGRAM.format(command=AWKWARD[moment]), folder=tmp_path) == (130, "")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("kept", b"old")]


def test_ctrl_c_while_the_package_loads_is_quiet(tmp_path):
    code = f"""
import runpy, signal, sys
sys.path.insert(0, {str(ROOT)!r})
sys.addaudithook(lambda event, details: event == "import" and details[0] == "numpy" and signal.raise_signal(2))
runpy.run_path({str(ROOT / "train.py")!r}, run_name="__main__")
"""
    assert run("-c", code, folder=tmp_path) == (130, "")


def test_a_command_that_is_called_from_python_puts_the_handlers_back(cli):
    before = signal.getsignal(signal.SIGINT), sys.unraisablehook
    cli.text("--version")
    assert (signal.getsignal(signal.SIGINT), sys.unraisablehook) == before
    assert signal.set_wakeup_fd(-1) == -1
