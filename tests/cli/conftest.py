import pytest

from surf_hf.checkpoints import DEFAULT_CHECKPOINT
from surf_hf.cli import inputs, main


@pytest.fixture(autouse=True)
def default_model_is_loaded_once(shipped, monkeypatch):
    """The commands of other tests, and of other processes, load it for themselves."""
    load = inputs.load_model
    monkeypatch.setattr(inputs, "load_model", lambda args: shipped if args.model == DEFAULT_CHECKPOINT else load(args))


@pytest.fixture
def surf(tmp_path, capsys):
    """Runs a command on a log, and returns its exit code, output and notes."""

    def run(command, log, *flags):
        path = tmp_path / "log.csv"
        path.write_text(log if isinstance(log, str) else log.to_csv(index=False))
        return main([command, str(path), *map(str, flags)]), *capsys.readouterr()

    return run
