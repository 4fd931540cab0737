"""Notes, warnings and errors, which go to standard error."""

from __future__ import annotations

import re
import sys
from argparse import Namespace

CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
COMMAND_NAMES = {"predict_df": "surf forecast", "predict_counts": "surf counts"}


def note(message: str) -> None:
    if "://" in message:
        from surf_hf.reading import hide_password

        message = hide_password(message)
    print(without_controls(message), file=sys.stderr)


def remark(args: Namespace, message: str) -> None:
    """Gives a note that --quiet leaves out."""
    if not args.quiet:
        note(message)


def without_controls(text: str) -> str:
    """Text may quote the user's file, which must not be able to drive the terminal."""
    return CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def with_flags(message: str, args: Namespace) -> str:
    """Returns the message with the command's flags for Python keywords such as `now` or dayfirst=True."""
    from surf_hf.formatting import reword_keywords

    def as_flag(name: str, values: list[str], verb: str) -> str:
        flag = name.replace("_", "-")
        if values in ([], ["True"], ["False"]):
            return verb + COMMAND_NAMES.get(name, f"--no-{flag}" if "False" in values else f"--{flag}")
        return verb + " ".join(f"--{flag} {each}" for each in values)

    return reword_keywords(message, {*vars(args), *COMMAND_NAMES}, as_flag)
