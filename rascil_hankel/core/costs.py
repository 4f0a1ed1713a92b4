"""placeholder"""

import math

_THREAD_NS = 6e5  # to start one, and to hand it its work at each stage of a call
_FEW_THREADS, _SIZE_FOR_A_THREAD, _WORK_BYTES = 4, 1 << 16, 32


def threads_repaid(work_ns: float, most: int) -> int:
    """The number that minimises work / threads + threads x their cost."""
    return min(max(round(math.sqrt(work_ns / _THREAD_NS)), 1), most)


def planes_at_once(planes: int, threads: int, plane_size: int, spare_bytes: int) -> int:
    """How many to make side by side. A plane's size counts its samples and its pixels."""
    unhindered = max(_FEW_THREADS, plane_size // _SIZE_FOR_A_THREAD)  # by Python's lock
    return max(min(threads, planes // 2, unhindered, spare_bytes // (_WORK_BYTES * plane_size)), 1)
