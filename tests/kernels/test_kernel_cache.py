"""The disk cache may cost a compile, but never a wrong kernel or an error."""

import os
import tempfile
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from programs import run

from mmpad_plugin._backends.cpu import sorting
from mmpad_plugin._kernels import cache, fingerprint, jit

TARGET = ("x86_64-unknown-linux-gnu", "haswell", "+avx2")
FACTOR = 2


@jit.step
def scaled(x):
    return FACTOR * x


def new_kernel():
    """As another process would have it: not yet compiled."""
    return jit.bare_kernel(lambda x: scaled(x))


def compiles():
    kernel = new_kernel()
    assert kernel(21) == 42
    return bool(kernel.stats.cache_misses)


def name(kernel, signature=(numba.int64,), target=TARGET):
    return fingerprint.fingerprint(kernel, signature, target)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path / "mmpad-plugin"


@pytest.fixture
def no_home(tmp_path, monkeypatch):
    # Permissions do not bind root, but nobody can make a folder inside a file.
    (tmp_path / "home").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_dir", lambda *_, **__: tmp_path / "home" / "cache")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_the_name_holds_the_machine_and_the_compiler(monkeypatch):
    names = [name(new_kernel())]
    assert name(new_kernel()) == names[0]
    names.append(name(new_kernel(), target=(TARGET[0], "skylake-avx512", TARGET[2])))
    names.append(name(new_kernel(), target=(*TARGET[:2], "+avx2,+avx512f")))
    names += [
        name(new_kernel(), (numba.typeof(namedtuple("Pair", fields)(1, 2)),))
        for fields in ("a b", "b a")
    ]
    for owner, attribute in [(numba, "__version__"), (fingerprint, "_SOURCES")]:
        monkeypatch.setattr(owner, attribute, "other")
        names.append(name(new_kernel()))
    assert len(set(names)) == len(names)


def test_the_name_holds_what_is_compiled_in_and_nothing_else(monkeypatch):
    names = [name(new_kernel()), name(sorting.channel_sorter(64))]
    monkeypatch.setitem(globals(), "folder", None)
    assert name(new_kernel()) == names[0]
    monkeypatch.setitem(globals(), "FACTOR", 3)
    names.append(name(new_kernel()))
    monkeypatch.setitem(globals(), "scaled", jit.step(lambda x: FACTOR + x))
    names.append(name(new_kernel()))
    monkeypatch.setattr(sorting, "merge_exchange", lambda n: [(0, n - 1)])
    names.append(name(sorting.channel_sorter(64)))
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:-99] + bytes(99)]
)
def test_a_damaged_file_is_compiled_anew(folder, damage):
    assert [compiles(), compiles()] == [True, False]
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def refuse(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)
    assert compiles()
    assert not list(folder.iterdir())


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX owners")
def test_without_a_home_only_a_private_folder_serves(no_home, tmp_path):
    assert [compiles(), compiles()] == [True, False]
    (tmp_path / f"mmpad-plugin-{os.getuid()}").chmod(0o777)
    assert [compiles(), compiles()] == [True, True]


def test_the_files_used_longest_ago_are_deleted(folder, monkeypatch):
    folder.mkdir()
    for age, file in enumerate(["new.kernel", "old.kernel", "other.txt"]):
        (folder / file).write_bytes(bytes(2**20))
        os.utime(folder / file, (1000 - age, 1000 - age))
    monkeypatch.setattr(cache, "MOST_BYTES", 2**21)
    assert [compiles(), compiles()] == [True, False]
    assert [(folder / file).exists() for file in ("new.kernel", "old.kernel")] == [True, False]
    assert (folder / "other.txt").exists()


def test_the_first_compile_is_announced_once_and_leaves_the_package_alone(tmp_path):
    program = """
        import sys
        import numpy as np
        from mmpad_plugin import MMPAD
        from mmpad_plugin._kernels.windows import prepare_windows
        assert not {"stumpy", "numba.cuda"} & set(sys.modules)
        prepare_windows(np.ones((20, 1)), 5)
    """
    package = Path(jit.__file__).parents[1]
    before = set(package.rglob("*"))
    assert run(program, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stderr.count("compiling") == 1
    assert list(tmp_path.glob("mmpad-plugin/*.kernel"))
    assert not [
        new for new in set(package.rglob("*")) - before if ".pyc" not in new.name and new.is_file()
    ]


def test_an_inlined_step_has_no_machine_code_but_its_kernels(folder):
    inner = jit.inlined(lambda x: scaled(x) + 1)
    outer = jit.inlined(lambda x: inner(x) + 1)
    assert jit.bare_kernel(lambda x: outer(x))(20) == 42
    for step, has_code in [(scaled, True), (inner, False), (outer, False)]:
        compiled = step.overloads[(numba.int64,)]
        assert (compiled.fndesc.llvm_func_name in compiled.library.get_asm_str()) == has_code
