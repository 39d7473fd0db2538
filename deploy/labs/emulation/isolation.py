"""Network, mount and PID namespaces for one lab.

The lab is process 1 of its PID namespace. When it ends, for whatever reason, the kernel ends
every process that it started, and with them go its interfaces and its files.

    caller ── keeper (makes the namespaces) ── lab ── switches, hosts, agents

The keeper dies with the caller, and the lab with the keeper, so `kill -9` leaves nothing either.
"""

import ctypes
import os
import pickle
import resource
import signal
import socket
import stat
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, NoReturn, TypeVar

from deploy.labs import LabError

T = TypeVar("T")

RCVBUFFORCE = 33

_PIDFD_GETFD = 438
_NEW_MOUNT, _NEW_PID, _NEW_NET = 0x20000, 0x20000000, 0x40000000
_RECURSIVELY_PRIVATE = 0x4000 | 0x40000
_SET_PARENT_DEATH_SIGNAL = 1
_SCRATCH = "/dev/shm"
"""Covered by an empty file system inside. Covering /tmp could hide the installation itself."""

_inside = False


def isolated(lab: Callable[[], T], *, interactive: bool = False) -> T:
    """Call `lab` in a forked process with its own namespaces, and return or raise what it does.

    The caller stays in its own namespaces, and sees no other effect of the call. The result must
    pickle. Inside, loopback is up and `tempfile` uses a private file system. If `interactive`,
    Ctrl-C is left to `lab`.
    """
    _flush()
    caller, (reading, writing) = os.getpid(), os.pipe()
    keeper = os.fork()
    if not keeper:
        os.close(reading)
        _keep(lab, caller, os.fdopen(writing, "wb"))
    try:
        os.close(writing)
        with os.fdopen(reading, "rb") as pipe, _ignoring_ctrl_c() if interactive else nullcontext():
            outcome = pipe.read()
    finally:
        os.kill(keeper, signal.SIGTERM)
        os.waitpid(keeper, 0)
    if not outcome:
        raise LabError("the lab's process was killed")
    result: T
    result, error = pickle.loads(outcome)
    if error:
        raise error
    return result


def check_isolated() -> None:
    """Guards whatever would otherwise change the machine's own network."""
    if not _inside:
        raise LabError("an emulated network can only be built inside `isolated`")


def raise_priority(nice: int, pids: Iterable[int] = ()) -> None:
    """Run these processes, or else all of the lab's, ahead of the machine's other work. None is
    slowed down. It does nothing where the machine does not allow it."""
    check_isolated()
    for pid in pids or [int(name) for name in os.listdir("/proc") if name.isdigit()]:
        with suppress(OSError):
            if os.getpriority(os.PRIO_PROCESS, pid) > nice:
                for thread in os.listdir(f"/proc/{pid}/task"):
                    os.setpriority(os.PRIO_PROCESS, int(thread), nice)
                # The kernel may share out time by session. Session 0 is the caller's.
                if os.getsid(pid):
                    Path(f"/proc/{pid}/autogroup").write_text(str(nice))


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Visit a process's network namespace. A socket opened meanwhile stays there."""
    with open("/proc/thread-self/ns/net") as home, open(f"/proc/{pid}/ns/net") as away:
        _libc("setns", away.fileno(), _NEW_NET)
        try:
            yield
        finally:
            _libc("setns", home.fileno(), _NEW_NET)


def sockets_of(pid: int) -> Iterator[socket.socket]:
    """The sockets of one of the lab's processes, each valid until the next. Before Linux 5.6, or
    without the right to trace that process, there are none."""
    check_isolated()
    with suppress(OSError), open(os.pidfd_open(pid), "rb") as process:
        for name in os.listdir(f"/proc/{pid}/fd"):
            fd = ctypes.CDLL(None).syscall(_PIDFD_GETFD, process.fileno(), int(name), 0)
            if fd >= 0 and stat.S_ISSOCK(os.fstat(fd).st_mode):
                with socket.socket(fileno=fd) as borrowed:
                    yield borrowed
            elif fd >= 0:
                os.close(fd)


def _keep(lab: Callable[[], object], caller: int, pipe: BinaryIO) -> NoReturn:
    try:
        _libc("prctl", _SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        if os.getppid() != caller:
            os._exit(1)
        unblocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            _libc("unshare", _NEW_MOUNT | _NEW_PID | _NEW_NET)
        except OSError as error:
            _report(pipe, None, _unprivileged(error))
        process = os.fork()
        if not process:
            _run(lab, pipe, unblocked)
        pipe.close()
        signal.sigwait({signal.SIGTERM})
        os.kill(process, signal.SIGKILL)
        # Process 1 can be reaped only after every other in its namespace.
        os.waitpid(process, 0)
    finally:
        os._exit(0)


def _run(lab: Callable[[], object], pipe: BinaryIO, mask: set[int | signal.Signals]) -> NoReturn:
    try:
        _libc("prctl", _SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _set_up_namespaces()
        _report(pipe, lab(), None)
    except BaseException as error:
        error.add_note("In the lab:\n" + "".join(traceback.format_tb(error.__traceback__)))
        _report(pipe, None, error)


def _set_up_namespaces() -> None:
    global _inside
    try:
        _libc("mount", None, b"/", None, _RECURSIVELY_PRIVATE, None)
        _libc("mount", b"proc", b"/proc", b"proc", 0, None)
        _libc("mount", b"tmpfs", _SCRATCH.encode(), b"tmpfs", 0, None)
    except OSError as error:
        raise _unprivileged(error) from None
    tempfile.tempdir = os.environ["TMPDIR"] = _SCRATCH
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))
    if subprocess.run(["ip", "link", "set", "lo", "up"], capture_output=True).returncode:
        raise LabError("the lab needs CAP_NET_ADMIN, to bring up its own loopback interface")
    _inside = True


def _report(pipe: BinaryIO, result: object, error: BaseException | None) -> NoReturn:
    try:
        outcome = pickle.dumps((result, error))
        pickle.loads(outcome)
    except Exception as failure:
        text = "".join(traceback.format_exception(error or failure))
        outcome = pickle.dumps((None, RuntimeError(text)))
    _flush()
    pipe.write(outcome)
    pipe.close()
    os._exit(0)


def _unprivileged(error: OSError) -> LabError:
    return LabError(
        f"cannot make the lab's namespaces ({error.strerror}): it needs root with CAP_SYS_ADMIN "
        "and CAP_NET_ADMIN, which a container has only if it is privileged"
    )


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()


def _libc(function: str, *args: object) -> None:
    # `os.unshare` and `os.setns` came only with Python 3.12, and `mount` not at all.
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*args):
        number = ctypes.get_errno()
        raise OSError(number, f"{function}: {os.strerror(number)}")
