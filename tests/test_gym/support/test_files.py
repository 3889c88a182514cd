import os
import stat

from aoi_gym.support.files import write_file


def test_a_link_is_written_through_and_the_file_keeps_its_mode(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to("target")
    write_file(link, "new", overwrite=True)
    assert (link.is_symlink(), target.read_text()) == (True, "new")
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert len(list(tmp_path.iterdir())) == 2


def test_force_writes_into_a_pipe(cli):
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    assert cli("export", "--out", "pipe", "--force").code == 0
    assert os.read(reader, 60_000).decode() == cli("export").out
    os.close(reader)
    assert stat.S_ISFIFO(os.lstat("pipe").st_mode)
