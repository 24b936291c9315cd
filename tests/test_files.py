import errno

import pytest

from mdp_lp import BadInput
from mdp_lp.files import read_text, replacing, write_text


@pytest.mark.parametrize(
    ("failure", "seen"), [(OSError(errno.ENOSPC, "No space left"), BadInput), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_loses_nothing(tmp_path, failure, seen):
    target = tmp_path / "kept.csv"
    target.write_text("old")
    with pytest.raises(seen), replacing(target) as scratch:
        scratch.write_text("half")
        raise failure
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_writing_keeps_a_link_and_a_mode(tmp_path):
    (tmp_path / "real").write_text("old")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to("real")
    write_text(tmp_path / "link", "new")
    assert ((tmp_path / "real").read_text(), (tmp_path / "real").stat().st_mode & 0o777) == ("new", 0o640)


def test_a_file_past_its_limit_is_refused(tmp_path):
    (tmp_path / "big").write_bytes(b"x" * 2000)
    with pytest.raises(BadInput, match="over the limit"):
        read_text(tmp_path / "big", 0.001)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_reads_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "text").write_bytes("t = 5 µs\r\n".encode(encoding))
    assert read_text(tmp_path / "text", 1) == "t = 5 µs\n"
