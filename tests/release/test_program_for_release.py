import pytest
from program import PARTS


@pytest.mark.parametrize("part", PARTS)
def test_a_program_written_for_the_release_still_works(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part()
