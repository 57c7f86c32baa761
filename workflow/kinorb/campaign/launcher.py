"""Start the workflow's jobs, on one machine from a process that has the libraries loaded.

A month is about a thousand jobs, and importing NumPy and PyArrow takes longer than most of them
work. So Snakemake starts one server, which forks for each job; a rule runs this file as a script
that hands over its arguments and its output streams and waits. Without a server, as on a cluster
node, the script becomes the job itself. The result is the same either way.
"""

import _signal  # type: ignore[import-not-found]
import _socket  # `socket` would import a dozen modules, and double the script's time
import os
import sys

_SERVER = "KINORB_JOB_SOCKET"  # the environment variable with the server's address
_servers: list[object] = []  # each lives until this process ends and closes its pipe


def command(config_file: "os.PathLike[str]") -> list[str]:
    """Return the words that a rule's shell command starts with."""
    return [sys.executable, "-S", "-P", __file__, os.fspath(config_file)]


def forget_server() -> None:
    """Drop the address of an outer Snakemake's server, which may be on another machine."""
    os.environ.pop(_SERVER, None)


def start_server(config_file: "os.PathLike[str]") -> None:
    """Start the server for this process's jobs, where that is possible and not switched off."""
    import socket
    import subprocess
    import tempfile

    # On macOS, looking up proxies after a fork is unsafe (see urllib.request's documentation).
    if sys.platform != "linux" or os.environ.get("KINORB_JOB_SERVER") == "off":
        return
    address = f"{tempfile.mkdtemp(prefix='kinorb-')}/jobs"  # a folder that only this user can enter
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
        except OSError:  # such as too long a path
            return
        listener.listen(1024)
        words = [sys.executable, "-P", __file__, "--serve", str(listener.fileno())]
        words.append(os.fspath(config_file))
        # A forked job faults in all of its memory anew. In huge pages that takes half the time.
        variables = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1", **os.environ}
        _servers.append(
            subprocess.Popen(
                words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], env=variables
            )
        )
    os.environ[_SERVER] = address


def _serve(descriptor: int, config_file: str) -> None:
    """Fork a process for each job that connects to the socket, until Snakemake ends."""
    import select
    import shutil
    import signal
    import socket
    from importlib import import_module

    from kinorb import process

    process.tune_for_speed()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Snakemake decides what an interrupt ends
    listener = socket.socket(fileno=descriptor)
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            if "kinorb.campaign.worker" not in sys.modules:  # a run may have nothing to do
                import_module("kinorb.campaign.worker").preload(config_file)
            with listener.accept()[0] as client:
                if os.fork() == 0:
                    listener.close()
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    _run_clients_job(client.fileno())
    finally:
        shutil.rmtree(listener.getsockname().rpartition("/")[0], ignore_errors=True)


def _run_clients_job(descriptor: int) -> None:
    """Run one job in a forked child, which never returns to the server's loop."""
    import socket
    import threading

    status = 1
    try:
        client = socket.socket(fileno=descriptor)
        size, streams, _, _ = socket.recv_fds(client, 16, 2)
        folder, *arguments = os.fsdecode(client.makefile("rb").read(int(size))).split("\0")
        os.dup2(streams[0], 1)
        os.dup2(streams[1], 2)
        os.chdir(folder)
        client.sendall(b"+")

        def end_with_client() -> None:
            client.recv(1)
            os._exit(1)

        threading.Thread(target=end_with_client, daemon=True).start()
        status = _run_job_here(arguments)
        client.sendall(bytes([status]))
    finally:
        os._exit(status)


def _run_job_here(arguments: list[str]) -> int:
    """Run a job in this process, and return its exit status."""
    import gc
    import traceback

    from kinorb import process
    from kinorb.campaign import worker

    gc.freeze()
    gc.enable()
    try:
        return process.run_and_report(lambda: worker.run_job(arguments))
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()


def _ask_server(address: str, arguments: list[str]) -> int | None:
    """Hand a job to the server, and return its exit status, or None if no server took it."""
    request = os.fsencode("\0".join([os.getcwd(), *arguments]))  # noqa: PTH109
    streams = b"".join(number.to_bytes(4, sys.byteorder) for number in (1, 2))
    try:
        server = _socket.socket(_socket.AF_UNIX)
        server.connect(address)
        server.sendmsg(
            [b"%16d" % len(request)], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)]
        )
        server.sendall(request)
        if not server.recv(1):
            return None
    except OSError:
        return None
    if status := server.recv(1):
        return status[0]
    print("kinorb: error: the job was killed, perhaps for want of memory", file=sys.stderr)
    return 1


def _main(arguments: list[str]) -> None:
    """Act as the server, as its client (under `python -S`), or else as the job itself."""
    _signal.signal(_signal.SIGINT, _signal.SIG_DFL)  # Ctrl-C ends a job without a traceback
    if arguments[0] == "--serve":
        _serve(int(arguments[1]), arguments[2])
    elif not sys.flags.no_site:
        from kinorb import process

        process.tune_for_speed()
        process.exit_at_once(_run_job_here(arguments))
    elif (status := _ask_server(os.environ.get(_SERVER, ""), arguments)) is not None:
        os._exit(status)
    else:
        os.execv(sys.executable, [sys.executable, "-P", __file__, *arguments])


if __name__ == "__main__":
    _main(sys.argv[1:])
