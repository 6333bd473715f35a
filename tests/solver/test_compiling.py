"""The cache and the compiler's process, tried on kernels that take a moment to compile."""

import os
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs forks and signals")

FILES = {
    "limits.py": "STEP = 2.0\nUNUSED = 1.0\n",
    "shapes.py": """
from typing import NamedTuple
import limits
from conicpersp.engines.compiling import by_class, inner

class Square(NamedTuple):
    side: float

@by_class()
def area(shape):
    return 0.0

@inner()
def stepped(x):
    return x + limits.STEP

@area.register(Square, forceinline=True)
def _(shape):
    return stepped(shape.side * shape.side)
""",
    "discs.py": """
from typing import NamedTuple
from shapes import area

class Disc(NamedTuple):
    radius: float

area.register(Disc, lambda shape: 3 * shape.radius**2)
""",
    "kernels.py": """
from conicpersp.engines.compiling import kernel
from shapes import area

@kernel(fastmath={"reassoc", "contract", "nsz", "arcp"})
def twice(shape):
    return 2 * area(shape)
""",
    "warm.py": """
import os, sys, time

def warm_up():
    import kernels, shapes
    if "cvxpy" not in sys.modules and "PARENT" not in vars(sys):
        with open("started", "a") as file:
            print(os.getpid(), file=file)
        while os.path.exists("hold"):
            time.sleep(0.02)
    return kernels.twice(shapes.Square(3.0))
""",
}
# Like the compiler's process, a script skips the import of CVXPY.
PREAMBLE = f"""
import os, sys, time, types
sys.PARENT, sys.modules["conicpersp"] = True, types.ModuleType("conicpersp")
sys.modules["conicpersp"].__path__ = [{str(Path(__file__).parents[2] / "conicpersp")!r}]
from conicpersp.clock import Clock
from conicpersp.engines.compiling import at_hand, on_behalf_of, ready
from conicpersp.options import Options
from warm import warm_up

def started():
    while not os.path.exists("started") or not open("started").read():
        time.sleep(0.02)
"""
WAIT = "print(ready(warm_up, Options(), Clock()), warm_up())"
ASK = "print(at_hand(warm_up, Options(), Clock()))"


@pytest.fixture
def script(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(code, **settings):
        usual = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "CONICPERSP_WAIT": ""}
        usual |= {"NUMBA_DISABLE_JIT": "0", "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", PREAMBLE + textwrap.dedent(code)],
            cwd=tmp_path,
            env=os.environ | usual | settings,
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return run


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


def test_only_an_edit_that_reaches_a_kernel_compiles_it_again(script, tmp_path):
    assert script(WAIT, PYTHONHASHSEED="1") == ["True", "22.0"]
    edit(tmp_path / "limits.py", "UNUSED = 1.0", "UNUSED = 5.0")
    edit(tmp_path / "shapes.py", "@inner()", "# a remark\n@inner()")
    assert script(f"import discs; {ASK}", PYTHONHASHSEED="2") == ["True"]
    edit(tmp_path / "limits.py", "STEP = 2.0", "STEP = 3.0")
    code = "import kernels, discs; print(warm_up(), kernels.twice(discs.Disc(2.0)))"
    assert script(code) == ["24.0", "24.0"]


def test_helpers_are_plain_python_until_a_kernel_is_made(script):
    code = "import shapes; print(shapes.area(shapes.Square(3)), 'numba' in sys.modules)"
    assert script(code) == ["11.0", "False"]


@pytest.mark.parametrize("counting", [False, True])
def test_a_tuple_of_arrays_is_written_to_in_place_and_not_kept(script, tmp_path, counting):
    (tmp_path / "ledgers.py").write_text(f"""
from typing import Any, NamedTuple
from conicpersp.engines.compiling import inner, kernel

class Pages(NamedTuple):
    amounts: Any
    rate: float

class Ledger(NamedTuple):
    pages: Pages
    total: Any

@inner(_nrt={counting})
def grow(pages):
    for i in range(len(pages.amounts)):
        pages.amounts[i] *= pages.rate

@kernel(_nrt={counting})
def close(ledger):
    grow(ledger.pages)
    ledger.total[0] = ledger.pages.amounts[0] + ledger.pages.amounts[1]
""")
    code = """
    import numpy as np, ledgers
    for kind in float, np.float32:
        amounts, total = np.array([1, 2], kind), np.zeros(1)
        before = sys.getrefcount(amounts)
        for rate in 2.0, 5.0:
            ledgers.close(ledgers.Ledger(ledgers.Pages(amounts, rate), total))
        print(total[0], sys.getrefcount(amounts) - before)
    """
    assert script(code) == script(code) == ["30.0", "0"] * 2


def test_a_damaged_cache_is_mended(script, tmp_path):
    script("warm_up()")
    for path in (tmp_path / "cache").rglob("*.*-*"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert script(f"{ASK}; {WAIT}") == ["False", "True", "22.0"]
    assert script(ASK) == ["True"]


@posix
@pytest.mark.parametrize("fault", ["unwritable", "full"])
def test_code_that_cannot_be_written_comes_from_the_process(script, tmp_path, fault):
    code = f"""
    import numba.core.compiler, resource
    numba.core.compiler.Compiler.define_pipelines = None  # nothing compiles here
    if {fault == "full"}:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    {WAIT}
    """
    folder = tmp_path / ("cache" if fault == "full" else "limits.py")
    assert script(code, NUMBA_CACHE_DIR=str(folder)) == ["True", "22.0"]
    assert not list(tmp_path.rglob("*twice*"))


def test_without_an_interpreter_to_start_kernels_compile_here(script, tmp_path):
    assert script(f"sys.frozen = True; {WAIT}") == ["True", "22.0"]
    assert not (tmp_path / "started").exists()


def test_only_a_solve_that_must_repeat_waits_for_the_compiler(script, tmp_path):
    (tmp_path / "hold").touch()
    code = f"""
    {ASK}
    print(at_hand(warm_up, Options(node_limit=5), Clock(0.1)))
    with on_behalf_of(Options()), on_behalf_of(aside := Options(threads=1)):
        print(at_hand(warm_up, aside, Clock()))
    os.remove("hold")
    print(at_hand(warm_up, Options(threads=2), Clock()))
    """
    assert script(code) == ["False", "False", "False", "True"]


@pytest.mark.skipif(not shutil.which("ps"), reason="needs ps")
@pytest.mark.parametrize("end", ["pass", "sys.stdout.flush(); os._exit(0)"])
def test_the_process_ends_with_the_script(script, tmp_path, end):
    (tmp_path / "hold").touch()
    code = f"{ASK}; print('numba' in sys.modules); started(); {end}"
    assert script(code) == ["False", "False"]
    pid = (tmp_path / "started").read_text().strip()
    for _ in range(0 if end == "pass" else 500):
        time.sleep(0.02 * is_running(pid))
    assert not is_running(pid)


def test_short_runs_end_up_with_a_full_cache(script):
    code = f"""
    from conicpersp.engines.compiling import process
    process.UNFINISHED_RUNS, sys.stderr = 1, sys.stdout
    {ASK}
    """
    assert script(code) == ["False"]
    assert script(code)[:3] == ["False", "conicpersp:", "Finishing"]
    assert script(code) == ["True"]


@posix
def test_a_child_forked_during_a_compilation_gets_its_kernels(script, tmp_path):
    (tmp_path / "hold").touch()
    code = f"""
    import warnings
    warnings.simplefilter("ignore", DeprecationWarning)
    at_hand(warm_up, Options(), Clock(0))
    if (child := os.fork()) == 0:
        os.remove("hold")
        {WAIT}
    else:
        print(os.waitpid(child, 0)[1])
    """
    assert script(code) == ["True", "22.0", "0"]
