"""Where a file may be written, and what becomes of one that is there."""

import os
import stat

import pytest

from survreg.results.saving.archive import read_archive, write_archive


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    write_archive(path := tmp_path / "fit.survreg", "old")
    path.chmod(mode)
    write_archive(path, "new")
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert read_archive(path) == "new"


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        write_archive(tmp_path, "content")
