"""Saving over a file is atomic, and leaves it as private as it was."""

import os
import stat

import pytest

from hiwreg import load


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "fit.json").write_text("old")
    return path


def test_a_failed_save_leaves_the_old_file(clean, path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*fit\.json"):
        clean.save(path)
    assert path.read_text() == "old" and os.listdir(path.parent) == ["fit.json"]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_the_draft_has_the_files_mode_from_the_start(clean, path, monkeypatch, mode):
    path.chmod(mode)
    os.utime(path, (0, 0))
    modes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(os.fstat(descriptor).st_mode))
    clean.save(path, remove_data=False)
    assert [*map(stat.S_IMODE, [*modes, path.stat().st_mode])] == [mode, mode]
    assert path.stat().st_mtime > 0 and load(path).nobs == 60


def test_a_new_file_has_the_usual_mode(clean, path):
    clean.save(new := path.with_name("new.json"), remove_data=True)
    assert new.stat().st_mode == path.stat().st_mode


@pytest.mark.parametrize("may_give_away", [True, False])
def test_the_owner_and_the_group_are_kept(clean, path, monkeypatch, may_give_away):
    others = [group for group in os.getgroups() if group != os.getegid()]
    if os.geteuid() and not others:
        pytest.skip("this user has one group")
    owners = (os.geteuid(), others[0]) if os.geteuid() else (1234, 4321)
    os.chown(path, *owners)

    def refuse(*_):
        raise PermissionError

    if not may_give_away:
        monkeypatch.setattr(os, "chown", refuse)
    clean.save(path, remove_data=True)
    assert (path.stat().st_uid, path.stat().st_gid) == owners and load(path).nobs == 60
    assert os.listdir(path.parent) == ["fit.json"]


def test_a_read_only_file_is_refused(clean, path):
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only.*fit\.json"):
        clean.save(path)
    assert path.read_text() == "old" and os.listdir(path.parent) == ["fit.json"]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_no_other_name_of_the_file_keeps_its_old_content(clean, path, link):
    link(path, other := path.with_name("other.json"))
    clean.save(other, remove_data=True)
    assert load(path).nobs == 60 and other.samefile(path)
