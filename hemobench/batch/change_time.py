"""When a file last changed. Unlike its date, this is not put back by a program that keeps dates."""

import sys
from pathlib import Path

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes.wintypes import DWORD, HANDLE, LPVOID

    _get_information = ctypes.WinDLL("kernel32", use_last_error=True).GetFileInformationByHandleEx
    _get_information.argtypes = [HANDLE, ctypes.c_int, LPVOID, DWORD]
    _FILE_BASIC_INFO = 0

    def change_time_ns(path: Path) -> int:
        """There, st_ctime is when the file was created. It stands in if the disk tells no more."""
        # When it was created, read, written and changed, in steps of 100 ns; then its attributes.
        times = (ctypes.c_int64 * 5)()
        with path.open("rb") as file:
            handle = msvcrt.get_osfhandle(file.fileno())
            _get_information(handle, _FILE_BASIC_INFO, times, ctypes.sizeof(times))
        return int(times[3]) * 100 or path.stat().st_ctime_ns

else:

    def change_time_ns(path: Path) -> int:
        return path.stat().st_ctime_ns
