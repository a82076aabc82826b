"""Files are written whole, and an archive is measured before it is unpacked."""

import errno
import io
import json
import os
import stat
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import psutil
import pytest

from mmpad_plugin._support.archive import read_archive, write_archive
from mmpad_plugin._support.atomic import written_whole

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@posix
def test_a_save_keeps_the_permissions_and_syncs_the_folder(tmp_path, monkeypatch):
    path, synced = tmp_path / "state", []
    path.write_text("old")
    path.chmod(0o640)
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    with written_whole(path) as draft:
        draft.write_text("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o640)
    assert synced == [path.stat().st_ino, tmp_path.stat().st_ino]
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_save_names_the_file_and_leaves_it_as_it_was(tmp_path):
    (path := tmp_path / "state").write_text("old")
    with pytest.raises(OSError, match="No space") as caught, written_whole(path):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert caught.value.filename == str(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_packed_table_is_named_after_its_file(tmp_path):
    with written_whole(tmp_path / "x.csv.zip") as draft:
        pd.DataFrame({"score": [1]}).to_csv(draft)
    with zipfile.ZipFile(tmp_path / "x.csv.zip") as archive:
        assert archive.namelist() == ["x.csv"]


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def archive_of(path, member, n_uses=1, compression=zipfile.ZIP_STORED):
    index = {"kind": "model", "format": 1, "content": [{"$array": "0.npy"}] * n_uses}
    with zipfile.ZipFile(path, "w", compression) as archive:
        archive.writestr("0.npy", member)
        archive.writestr("mmpad.json", json.dumps(index))
    return path


def opened(path):
    with read_archive(path, "model", 1) as content:
        return content


SMALL = npy(np.zeros(100_000))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: (npy(np.zeros(4_000_000)), 1, zipfile.ZIP_DEFLATED), "would unpack to 32 MB"),
        (lambda: (SMALL, 100), "0.npy"),
        (lambda: (SMALL.replace(b"(100000,), } ", b"(9999999,), }"),), "too short for its shape"),
        (lambda: (SMALL.replace(b"(100000,)", b"(100000, "),), ""),
    ],
    ids=["packed", "one array many times", "a false shape", "a damaged header"],
)
def test_an_archive_is_refused_by_name_before_it_takes_memory(tmp_path, make, cause):
    path = archive_of(tmp_path / "pump.model", *make())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"pump.model: .* is damaged .*{cause}"):
            opened(path)
        assert tracemalloc.get_traced_memory()[1] < 4 * len(SMALL)
    finally:
        tracemalloc.stop()


def test_a_large_archive_opens_if_there_is_memory_for_it(tmp_path, monkeypatch):
    write_archive(path := tmp_path / "pump.model", "model", 1, [np.zeros(4_000_000)])
    assert opened(path)[0].shape == (4_000_000,)
    values = np.random.default_rng(0).normal(size=1_500_000).round(2)
    packed = archive_of(tmp_path / "packed", npy(values), 1, zipfile.ZIP_DEFLATED)
    assert np.array_equal(opened(packed)[0], values)
    little = psutil.virtual_memory()._replace(available=10**7)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: little)
    with pytest.raises(MemoryError, match=r"pump\.model: opening it needs"):
        opened(path)
