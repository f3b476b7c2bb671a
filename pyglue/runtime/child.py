"""A child process that can be ended at any moment, with all that it started and all its temporary files.

`multiprocessing` would not do: it refuses a daemonic parent, such as a pool's worker, and runs the user's script again.
"""

import gc
import io
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pkgutil import resolve_name
from typing import Any, ClassVar

from pyglue.errors import InputError

_SECONDS_TO_END = 1
_LONGEST_TIMEOUT = 10**6
_HEADER_BYTES = 8
_SPAWNED = "import sys; from pyglue.runtime.child import _run_spawned; _run_spawned(*sys.argv[1:])"
_GUARD = 'read _; kill -s KILL -- "-$1"; rm -rf -- "$2"'


class Channel:
    """Carries objects both ways. Those in `shared` are known at both ends, so they arrive as themselves."""

    to_parent: ClassVar[socket.socket | None] = None

    def __init__(self, end: socket.socket) -> None:
        self.shared: Sequence[object] = ()
        self._end, self._sending = end, threading.Lock()
        end.settimeout(None)

    def send(self, message: object) -> None:
        data = pickled(message, self.shared)
        with self._sending:
            for part in (len(data).to_bytes(_HEADER_BYTES), data):
                self._end.sendall(part, getattr(socket, "MSG_NOSIGNAL", 0))

    def has_news(self, seconds: float) -> bool:
        """Waits that long for a message, or for the other end to close."""
        self._end.settimeout(min(max(seconds, 0), _LONGEST_TIMEOUT))
        try:
            with suppress(ConnectionError):
                self._end.recv(1, socket.MSG_PEEK)
        except (TimeoutError, BlockingIOError):
            return False
        finally:
            self._end.settimeout(None)
        return True

    def receive(self) -> Any:
        """Raises ConnectionError if the other end is closed."""
        return unpickled(self._read(int.from_bytes(self._read(_HEADER_BYTES))), self.shared)

    def _read(self, size: int) -> bytearray:
        missing = memoryview(data := bytearray(size))
        while missing:
            if not (count := self._end.recv_into(missing)):
                raise ConnectionResetError
            missing = missing[count:]
        return data


def may_fork() -> bool:
    """A fork is quicker, but safe only on Linux, and only while no other thread can hold a lock."""
    method = os.environ.get("PCTLSYNTH_START_METHOD") or ("fork" if sys.platform == "linux" else "spawn")
    if method not in ("fork", "spawn"):
        raise InputError(f"PCTLSYNTH_START_METHOD is {method!r}; it must be fork or spawn")
    return method == "fork" and hasattr(os, "fork") and threading.active_count() == 1


class Child:
    """Runs `serve(channel)` in a process group and a temporary folder of its own, without a standard output.

    Unless it is forked, `serve` must be a function that can be imported by its name.
    """

    def __init__(self, serve: Callable[[Channel], None], *, fork: bool = False) -> None:
        _occupy_standard_descriptors()
        self._parent = os.getpid()
        with ExitStack() as undo:
            folder = tempfile.mkdtemp(prefix="pctlsynth-")
            undo.callback(shutil.rmtree, folder, ignore_errors=True)
            ours, theirs = socket.socketpair()
            undo.enter_context(ours)
            with theirs:
                self._process = _Fork(serve, theirs, ours, folder) if fork else _spawn(serve, theirs, folder)
            self.channel, self._guard = Channel(ours), None
            undo.callback(self._kill, ours)
            self._guard = _guard(self._process.pid, folder)
            self._undo = undo.pop_all()

    @property
    def status(self) -> int | None:
        """The exit status, or None while the process runs."""
        return self._process.poll()

    def close(self) -> None:
        if os.getpid() == self._parent:  # A fork of the user's program has a copy of this object.
            self._undo.close()

    def _kill(self, ours: socket.socket) -> None:
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(self._process.pid)], capture_output=True, check=False)
        else:
            self._process.kill()  # It may not have its group yet.
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        if self._guard:
            with self._guard:
                self._guard.kill()
        self._process.wait()
        # The guards of its own children hold the channel open until they have done their work.
        ours.settimeout(_SECONDS_TO_END)
        with suppress(OSError):
            while ours.recv(1 << 16):
                pass


def _guard(group: int, folder: str) -> subprocess.Popen[bytes] | None:
    """Starts a shell that kills the child's group and removes its folder if this process dies.

    The shell notices that by the end of its input. A thread in the child could be blocked by a library call.
    """
    with suppress(FileNotFoundError):
        return subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "pctlsynth-guard", str(group), folder],
            stdin=subprocess.PIPE,
            stdout=Channel.to_parent.fileno() if Channel.to_parent and os.name == "posix" else subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={"PATH": os.defpath},
            start_new_session=True,
        )
    return None


def _occupy_standard_descriptors() -> None:
    """If stdin, stdout or stderr is closed, the channel would take its number and receive what libraries print."""
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _spawn(serve: Callable[[Channel], None], end: socket.socket, folder: str) -> subprocess.Popen[bytes]:
    name = f"{serve.__module__}:{serve.__name__}"
    command = [sys.executable, "-P", "-c", _SPAWNED, name, str(end.fileno()), folder]
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    options: dict[str, Any] = {"env": environment, "stdout": subprocess.DEVNULL}
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        process = subprocess.Popen(command, stdin=subprocess.PIPE, creationflags=flags, **options)
        with process.stdin as pipe:
            pipe.write(end.share(process.pid))
        return process
    return subprocess.Popen(command, pass_fds=[end.fileno()], start_new_session=True, **options)


def _run_spawned(name: str, descriptor: str, folder: str) -> None:
    if sys.platform == "win32":
        end = socket.fromshare(sys.stdin.buffer.read())
    else:
        end = socket.socket(fileno=int(descriptor))
    end.set_inheritable(False)
    _run(resolve_name(name), end, folder)


def _run(serve: Callable[[Channel], None], end: socket.socket, folder: str) -> None:
    tempfile.tempdir = os.environ["TMPDIR"] = folder
    Channel.to_parent = end
    sys.set_int_max_str_digits(0)
    with suppress(ConnectionError):
        serve(Channel(end))
    os._exit(0)


class _Fork:
    """A forked process, with those methods of `Popen` that `Child` uses."""

    def __init__(self, serve: Callable[[Channel], None], end: socket.socket, other_end: socket.socket, folder: str):
        self._status: int | None = None
        # A Ctrl-C that reached the copy would carry on there with the user's program.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            self.pid = os.fork()
            if self.pid == 0:
                try:
                    other_end.close()
                    _inherited = _leave_parent()
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                    _run(serve, end, folder)
                finally:
                    os._exit(1)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int | None:
        return self._reap(0)

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> int | None:
        if self._status is None:
            try:
                ended, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # The program ignores SIGCHLD.
                ended, status = self.pid, 0
            self._status = os.waitstatus_to_exitcode(status) if ended else None
        return self._status


def _leave_parent() -> object:
    """Returns the parent's streams. They must be kept, since to flush or free them would repeat its output."""
    gc.freeze()
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    inherited = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (os.fdopen(number, "w", 1, errors="replace", closefd=False) for number in (1, 2))
    return inherited


def pickled(message: object, shared: Sequence[object]) -> bytes:
    """The `shared` objects are written as references, so `unpickled` needs them too."""
    _Pickler(buffer := io.BytesIO(), shared).dump(message)
    return buffer.getvalue()


def unpickled(data: bytes | bytearray, shared: Sequence[object]) -> Any:
    return _Unpickler(data, shared).load()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Sequence[object]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._places = {id(one): place for place, one in enumerate(shared)}

    def persistent_id(self, one: object) -> int | None:
        return self._places.get(id(one))


class _Unpickler(pickle.Unpickler):
    def __init__(self, message: bytes | bytearray, shared: Sequence[object]) -> None:
        super().__init__(io.BytesIO(message))
        self._shared = shared

    def persistent_load(self, place: int) -> object:
        return self._shared[place]
