"""`accelerate launch`, with processes that meet on loopback."""

import os
import socket
import subprocess
import sys


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def launch(*words, cwd, port=None):
    meeting = ["--main_process_ip", "127.0.0.1", "--main_process_port", port or free_port()]
    command = [sys.executable, "-m", "accelerate.commands.launch", *meeting, *words]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(list(map(str, command)), cwd=cwd, env=environment, text=True, **pipes)


def output_of(process):
    """Standard output and standard error, once it has succeeded."""
    out, err = process.communicate()
    assert process.returncode == 0, err
    return out, err
