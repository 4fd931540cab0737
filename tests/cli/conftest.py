import pytest

from surf_hf.cli import main


@pytest.fixture
def surf(tmp_path, capsys):
    """Runs a command on a log, and returns its exit code, output and notes."""

    def run(command, log, *flags):
        path = tmp_path / "log.csv"
        path.write_text(log if isinstance(log, str) else log.to_csv(index=False))
        return main([command, str(path), *map(str, flags)]), *capsys.readouterr()

    return run
