"""What a device's error means.

It is read from the message alone: asking a lost GPU anything can abort the process.
"""

import re

# After these, CUDA's driver refuses all further work of the process.
_LASTING = re.compile(
    "CUDA_ERROR_(ILLEGAL_|MISALIGNED_|INVALID_PC|INVALID_ADDRESS_SPACE|HARDWARE_STACK|ASSERT|ECC_UNCORRECTABLE|LAUNCH_FAILED|LAUNCH_TIMEOUT)"
)


def has_lost_the_device(error: Exception) -> bool:
    return bool(_LASTING.search(str(error)))


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "CUDA_ERROR_OUT_OF_MEMORY" in str(error)


def cause_of(error: Exception) -> str:
    """The driver's name for it, or else its first line."""
    name = re.search(r"CUDA_ERROR_\w+", str(error))
    return name[0] if name else str(error).partition("\n")[0]
