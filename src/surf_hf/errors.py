"""The errors that the package raises on purpose. Their messages are written for the user."""

import signal


class SurFError(Exception):
    """Base of every deliberate error."""


class InputError(SurFError, ValueError):
    """The events or arguments cannot be used as given."""


class RepeatedBatchError(InputError):
    """A forecaster was updated with events that it had already taken."""


class CheckpointError(SurFError, OSError):
    """A checkpoint, training state or saved forecaster is missing, damaged or from a newer release."""


class NumericalError(SurFError, ArithmeticError):
    """A computation did not converge or was not finite."""


class TrainingInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run, which first saved its work. Like Ctrl-C, `except Exception` lets it pass."""

    def __init__(self, message: str, signal_number: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.exit_code = 128 + signal_number


class MissingExtraError(SurFError, ImportError):
    """A feature needs an optional dependency."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(f"{feature} needs the '{extra}' extra: run pip install '.[{extra}]' in a clone of surf-hf.")
