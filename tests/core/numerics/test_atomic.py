import os

import pytest

from setarith._numerics._atomic import write_atomically


def test_the_file_is_replaced_with_ordinary_permissions(tmp_path):
    (tmp_path / "plain").write_text("")
    for text in ("old", "°C\n"):
        write_atomically(tmp_path / "out", text)
    assert (tmp_path / "out").read_bytes() == "°C\n".encode()
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert sorted(os.listdir(tmp_path)) == ["out", "plain"]


def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    write_atomically(tmp_path / "out", "old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(tmp_path / "out", "new")
    assert os.listdir(tmp_path) == ["out"] and (tmp_path / "out").read_text() == "old"


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        write_atomically(tmp_path / "absent" / "out", "")
    assert caught.value.filename == str(tmp_path / "absent" / "out")
