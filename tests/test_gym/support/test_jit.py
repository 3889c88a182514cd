from support import python

MODULE = "from aoi_gym.support.jit import jit\n@jit\ndef double(x):\n    return 2 * x\n"
USE = "from kernel import double; print(double(21), sum(double.stats.cache_hits.values()))"
FULL_DISK = """import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


def test_the_cache_works_and_its_failures_cost_only_time(tmp_path):
    (tmp_path / "kernel.py").write_text(MODULE)
    full = python(f"import kernel\n{FULL_DISK}{USE}", cwd=tmp_path)
    assert [full, python(USE, cwd=tmp_path), python(USE, cwd=tmp_path)] == ["42 0", "42 0", "42 1"]
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert python(USE, cwd=tmp_path) == "42 0"
    index.write_bytes(b"")
    assert [python(USE, cwd=tmp_path), python(USE, cwd=tmp_path)] == ["42 0", "42 1"]
