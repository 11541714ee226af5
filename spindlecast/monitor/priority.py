"""On the run's own machine, a frame of the monitor must not go before a trigger."""

import ctypes
import os
import platform
import struct
import sys

NICER = 5
SLICE_NS = 100_000_000
SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # the system call's number; Python has no function for it


def give_way() -> None:
    """Lower the priority of this thread, and of those that it starts.

    Niceness alone lets a frame keep its core until the scheduler's next tick, 4 ms on. Linux 6.12 and later interrupt
    a thread at once for any that asks for shorter time slices, so this one asks for the longest. It still gets its
    share of a busy machine, which an alarm needs.
    """
    if sys.platform == "win32":
        return
    niceness = os.nice(NICER)
    if sys.platform == "linux" and (number := SCHED_SETATTR.get(platform.machine())):
        attributes = struct.pack("=IIQiIQQQ", 48, os.SCHED_OTHER, 0, niceness, 0, SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)
