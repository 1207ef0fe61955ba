"""The 64-bit words that describe a launch to a kernel.

First come those named here. The batch's shape follows, without its axes of length one. Each array
then has its address, its two own strides and its batch strides, in bytes. A result whose address
is zero is not stored. If its first stride is not zero, a vector that begins with NaN need not be.
"""

# The address of the chosen members' numbers (or zero, for all), a flag that ends all loops, the
# number of batch axes, and the values of the sizes and tables that the kernel names.
MEMBERS, CANCELLED, RANK, SYMBOLS = range(4)
SHAPE = SYMBOLS + 29
ARRAY_HEADER = 3
# More axes than this would hold more members than fit in memory.
MOST_AXES = 32

# A GPU's kernel has one parameter: the workspace's address, where its warps' parts start, whether
# this is the first of the two launches, the members, whether only selected ones are solved, the
# numbers, and then the launch. Every driver allows 4 KB.
WORKSPACE, WARPS_START, IS_FIRST, COUNT, GUARDED, NUMBERS = range(6)
LAUNCH, PARAMETER_WORDS = NUMBERS + 4, 512
ENTRY, WARP = "solve", 32
