"""Publish checkpoints on the Hugging Face Hub. Log in first, with `hf auth login` or HF_TOKEN.

python scripts/push_to_hub.py runs/my-model user/my-model
python scripts/push_to_hub.py --shipped
"""

import argparse
import sys
from pathlib import Path

from surf_hf.checkpoints import FOLDER, resolve_checkpoint, shipped_checkpoints
from surf_hf.errors import SurFError


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("checkpoint", nargs="?", help="a saved folder, or the name of a shipped checkpoint")
    source.add_argument("--shipped", action="store_true", help="every shipped checkpoint, each under its own name")
    parser.add_argument("repo", nargs="?", help="name or user/name; by default the checkpoint's name")
    parser.add_argument("--namespace", help="a user or an organisation; by default the token's owner")
    parser.add_argument("--private", action="store_true", help="create private repositories, and refuse public ones")
    parser.add_argument("--revision", metavar="BRANCH", help="by default main")
    parser.add_argument("--commit-message", metavar="TEXT")
    arguments = parser.parse_args()
    if arguments.namespace and "/" in (arguments.repo or ""):
        parser.error(f"{arguments.repo} already has a namespace; leave out --namespace")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    if arguments.shipped:
        folders = [FOLDER / name for name in shipped_checkpoints()]
    else:
        folders = [Path(resolve_checkpoint(arguments.checkpoint))]

    from surf_hf.serialization.hub import push_folder

    for folder in folders:
        name = arguments.repo or folder.resolve().name
        commit_url = push_folder(
            folder,
            f"{arguments.namespace}/{name}" if arguments.namespace else name,
            private=arguments.private or None,
            revision=arguments.revision,
            commit_message=arguments.commit_message,
        )
        print(commit_url)


if __name__ == "__main__":
    try:
        main()
    except SurFError as error:
        sys.exit(f"error: {error}")
