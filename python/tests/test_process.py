"""Life in a Python process: threads, signals, children, progress, and the command."""

import _thread
import doctest
import multiprocessing
import os
import pty
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest

import heatbath
from support import DATASETS, grid, small_model

# Any wait that takes this many seconds has hung.
PATIENCE = 120
COMMAND = Path(sys.executable).with_name("heatbath")
SETUP = "import heatbath, numpy; model = heatbath.potts_grid(numpy.zeros((99, 99, 3)), 0.2)\n"


@pytest.fixture(autouse=True)
def heed_ctrl_c():
    """A shell's background job ignores the signal, and so would its children."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def python(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, text=True, timeout=PATIENCE, check=True, **options)


def test_the_package_needs_numpy_alone():
    others = {"arviz", "dimod", "IPython", "pandas", "pgmpy", "pyagrum", "scipy"}
    python(
        f"{SETUP}import sys; heatbath.map(model, sweeps=1); assert not {others} & set(sys.modules)"
    )


def test_the_example_in_the_docstring_holds():
    assert doctest.testmod(heatbath) == (0, 5)


def glass():
    return heatbath.ising(0, np.triu(np.random.default_rng(0).normal(size=(200, 200)), 1))


RUNS = {
    "sample": lambda **own: heatbath.sample(grid(100), **own),
    "cases": lambda **own: heatbath.sample(grid(100), cases=[{0: 0}, {0: 1}], **own),
    "map": lambda **own: heatbath.map(glass(), **own),
    "fit": lambda **own: heatbath.fit.gaussian(np.eye(50), **own),
}


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_ctrl_c_stops_a_run_while_other_threads_go_on(run):
    """The thread that interrupts waits until the run is under way, so it needs the GIL."""
    is_running = threading.Event()
    interrupter = threading.Thread(
        target=lambda: is_running.wait(PATIENCE) and _thread.interrupt_main()
    )
    interrupter.start()
    with pytest.raises(KeyboardInterrupt):
        run(progress=lambda _: is_running.set(), time=PATIENCE)
    interrupter.join()
    assert heatbath.sample(small_model()[0]).exact


def test_the_gil_is_free_during_a_run():
    """With so long an interval, a thread gets the GIL only when its holder lets go of it."""
    session, ticks, done = heatbath.Session(grid(100)), [], threading.Event()

    def tick():
        while not done.wait(0.001):
            ticks.append(None)

    interval, ticker = sys.getswitchinterval(), threading.Thread(target=tick)
    sys.setswitchinterval(PATIENCE)
    try:
        ticker.start()
        before = len(ticks)
        session.advance(3000)
        assert len(ticks) > before
    finally:
        done.set()
        sys.setswitchinterval(interval)
        ticker.join()


def test_a_session_goes_on_after_an_interruption():
    def stop(progress):
        assert 0 <= progress.fraction <= 1 and progress.updates >= progress.sweep
        with pytest.raises(heatbath.Error, match="in the middle of another call"):
            session.advance(1)
        if not stops:
            stops.append(progress)
            os.kill(os.getpid(), signal.SIGINT)

    run, stops = {"sampler": "chromatic", "burn_in": 0}, []
    session, twin = (
        heatbath.Session(grid(30), progress=stop, **run),
        heatbath.Session(grid(30), **run),
    )
    with pytest.raises(KeyboardInterrupt):
        session.advance(10**7)
    twin.advance(session.posterior().summary["sweeps"])
    assert np.array_equal(session.draw(3), twin.draw(3))


def test_ctrl_c_stops_a_reader_that_waits(tmp_path):
    os.mkfifo(pipe := tmp_path / "model.uai")
    code = f"import heatbath; heatbath.read({str(pipe)!r})"
    child = subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True)
    with open(pipe, "w"):
        child.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in child.communicate(timeout=PATIENCE)[1]


def work(model, seed=0):
    """It is large enough for every worker."""
    session = heatbath.Session(model, sampler="chromatic", seed=seed, burn_in=0)
    session.advance(20)
    model.log_weight(session.states)
    return session.posterior()


def test_threads_run_side_by_side():
    model = grid(100)
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(work, [model] * 12, [0, 1] * 6))
    for seed, result in zip([0, 1] * 6, results, strict=True):
        assert np.array_equal(result.marginals, results[seed].marginals)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_child_samples_after_its_parent_has(method):
    model = grid(300)
    expected = work(model)
    with multiprocessing.get_context(method).Pool(2) as pool:
        for found in pool.map_async(work, [model] * 3).get(PATIENCE):
            assert np.array_equal(found.marginals, expected.marginals)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_is_refused_its_parents_session():
    sessions = [heatbath.Session(grid(30), sampler="chromatic")]

    def child():
        with pytest.raises(heatbath.InputError, match="forked child"):
            sessions[0].advance(1)
        sessions.clear()
        work(grid(30))

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(PATIENCE)
    assert process.exitcode == 0
    sessions[0].advance(1)


def test_joblib_spreads_models_and_gathers_results():
    model, weights = small_model()
    jobs = (joblib.delayed(heatbath.sample)(model, {1: state}) for state in range(3))
    found = [np.exp(posterior.log_z) for posterior in joblib.Parallel(2)(jobs)]
    np.testing.assert_allclose(found, weights.sum(axis=(0, 2, 3, 4)))


def test_a_bar_shows_in_a_terminal_and_nowhere_else():
    code = (
        f"{SETUP}import warnings; warnings.simplefilter('ignore'); heatbath.sample(model, time=3)"
    )
    assert python(code, capture_output=True).stderr == ""
    terminal, own = pty.openpty()
    python(code, stderr=own)
    os.close(own)
    shown = b""
    while not shown.endswith(b" \r"):
        shown += os.read(terminal, 1 << 16)
    os.close(terminal)
    assert b"[###" in shown and b"million updates/s" in shown and b"\n" not in shown


def test_a_notebook_shows_a_bar_and_the_report():
    import nbclient
    import nbformat

    cell = nbformat.v4.new_code_cell(f"{SETUP}heatbath.sample(model, time=3)")
    shown = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *arguments):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *arguments)

    Client(nbformat.v4.new_notebook(cells=[cell]), timeout=PATIENCE).execute()
    assert any("<progress" in markup for markup in shown)
    assert "<iframe" in cell.outputs[-1]["data"]["text/html"]
    assert "<progress" not in str(cell.outputs)


def test_the_command_is_installed(tmp_path):
    def run(*arguments):
        return subprocess.run([COMMAND, *arguments], capture_output=True, text=True, cwd=tmp_path)

    assert run("--version").stdout == f"heatbath {heatbath.__version__}\n"
    assert run("sample", DATASETS / "sprinkler.uai").stdout.startswith("MAR")
    missing = run("sample", "none.uai")
    assert missing.returncode == 1 and missing.stderr.startswith("error: none.uai")
    assert run("sample", "--nonsense").returncode == 2


@pytest.mark.parametrize(("out", "status"), [([], -signal.SIGINT), (["--out", "run"], 75)])
def test_ctrl_c_stops_the_command(tmp_path, out, status):
    grid(100).write(tmp_path / "grid.hbg")
    command = [COMMAND, "sample", "grid.hbg", "--time", str(PATIENCE), *out]
    child = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
    assert child.stderr.readline().startswith("auto")
    child.send_signal(signal.SIGINT)
    child.communicate(timeout=PATIENCE)
    assert child.returncode == status
