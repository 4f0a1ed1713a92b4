"""The constants of the cost model, in nanoseconds on one core and in single precision.

They steer choices of speed, never of accuracy, and only their ratios matter. The script
`python -m examples.benchmarks.fit_costs` fits them again on another processor, apart from
the two that are derived here.
"""

import math

# A sample's stamp.
SAMPLE_NS = 16.0  # to fetch and weigh one sample
TERM_NS = 0.4  # one term of a polynomial, on one vector
RADIAL_VECTOR_NS = 2.6  # the series' argument and the addition to the tile, for one vector
PRODUCT_TERM_NS = 1.5  # one product of polynomials, for 8 taps
PRODUCT_ROW_NS = 1.8  # one row of the stamp, for 8 taps
SEPARABLE_VECTOR_NS = 1.0  # the addition of one vector to the tile

# A whole sample, before a kernel has been chosen.
NARROW_SAMPLE_NS = 40.0
WIDE_SAMPLE_NS = 100.0
HORIZON_SAMPLE_NS = 250.0  # it lies in several stacks

# A stack.
FFT_POINT_NS = 1.0  # to move one point into a transform and out of it
#: For one point, by the stage's radix. A size is divided by each in this order.
FFT_STAGE_NS = {8: 0.35, 4: 0.26, 2: 0.2, 3: 0.29, 5: 0.36}
SCREEN_PIXEL_NS = 0.6  # the phase screen, and the memory behind it
STACK_WAIT_NS = 2e4  # the threads' waits within a stack

# The caller's pixels.
INTERPOLATION_PIXEL_NS = 3.0
WARP_PIXEL_NS = 5.0  # for a pixel that one pass of a snapshot's resampling makes

# Planning.
PLANNING_SAMPLE_NS = 4.0
PLANNING_ROW_NS = 30.0
TRACK_ROW_NS = 70.0  # to place one row on its baseline's track
RADIAL_DESIGN_NS = 15e6
PRODUCT_DESIGN_NS = 3e6
SEPARABLE_DESIGN_NS = 5e6
SNAPSHOT_DESIGN_NS = 1e6
BUNDLE_DESIGN_NS = 3e6  # the gridding that one bundle of one level must save
#: The gridding beside which a look at one window or bundle is cheap: that of three designs.
WORTH_A_LOOK_NS = 3 * BUNDLE_DESIGN_NS

# Merging.
MEMBER_NS = 4.0  # to merge one sample
NODE_NS = 6.0  # to store one node

# Rough figures for a plan that has not been designed yet.
SNAPSHOT_STACK_PIXEL_NS = 5.5  # for a coarse pixel of one stack
TURNS_IN_STACK = 2.5  # of the w-term's phase, which one stack bridges...
NARROW_SNAPSHOT_TURNS = 0.5  # ...and so without the radial kernel, in a narrow field...
WIDE_SNAPSHOT_TURNS = 0.12  # ...and in a wide one
#: The share of a sample's cost in a wide field that is for bridging w.
BRIDGING_SHARE = 1 - NARROW_SAMPLE_NS / WIDE_SAMPLE_NS

# Source lists, for one plane.
DIRECT_POINT_NS = 1.2  # for one source at one sample
DIRECT_GAUSSIAN_NS = 2.8
DIRECT_PLANE_NS = 0.2  # for each further plane
PATCH_CALL_NS = 3e6
PATCH_SAMPLE_NS = 60.0
PATCH_STACK_PIXEL_NS = 4.0
PAINTED_TAP_NS = 0.3

# Threads.
THREAD_NS = 6e5  # to start one, and to hand it its work at each stage of a call
_FEW_THREADS = 4  # which Python's lock never hinders
_SIZE_FOR_A_THREAD = 1 << 16  # samples and pixels of a plane, for each further thread
_WORK_BYTES = 32  # for each of them


def threads_repaid(work_ns: float, most: int) -> int:
    """The number of threads that minimises work / threads + threads x their cost."""
    return min(max(round(math.sqrt(work_ns / THREAD_NS)), 1), most)


def planes_at_once(planes: int, threads: int, plane_size: int, spare_bytes: int) -> int:
    """How many planes to make side by side. A plane's size counts its samples and its pixels."""
    unhindered = max(_FEW_THREADS, plane_size // _SIZE_FOR_A_THREAD)
    fitting = spare_bytes // (_WORK_BYTES * plane_size)
    return max(min(threads, planes // 2, unhindered, fitting), 1)
