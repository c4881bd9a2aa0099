"""Builds MicroPython as a board has it, with 32 bits and single precision, into a folder.

The source is that of Debian 13, through this computer's own mirror. apt works in a scratch folder,
and the 32-bit libraries are only unpacked there, so it needs no root and changes nothing else.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from get_servers import download, private_apt

SUITE = "trixie"
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
_OPTIONS = (
    "MICROPY_FORCE_32BIT=1",
    "MICROPY_PY_FFI=0",
    "MICROPY_PY_BTREE=0",
    "MICROPY_PY_THREAD=0",
)
_SINGLE_PRECISION = "-DMICROPY_FLOAT_IMPL=MICROPY_FLOAT_IMPL_FLOAT -msse2 -mfpmath=sse -Wno-error"


def unpack_sources(scratch: Path) -> None:
    known = subprocess.check_output(["apt-get", "update", "--print-uris"], text=True)
    if not (mirror := re.search(r"'(\S+/debian)/dists/", known)):
        raise OSError("apt has no mirror of Debian")
    apt = private_apt(scratch)
    (listed := scratch / "sources.list").write_text(
        f"deb-src [signed-by={_KEYRING}] {mirror[1]} {SUITE} main\n"
    )
    apt += [f"-oDir::Etc::sourcelist={listed}", f"-oDir::Etc::sourceparts={scratch / 'lists'}"]
    subprocess.run([*apt, "update"], check=True, timeout=300)
    fetch = ["source", "--download-only", "micropython", "mbedtls"]
    subprocess.run([*apt, *fetch], cwd=scratch, check=True, timeout=600)
    for name, folder in (("micropython", "micropython"), ("mbedtls", "micropython/lib/mbedtls")):
        (scratch / folder).mkdir(exist_ok=True)
        archive = min(scratch.glob(f"{name}_*.orig.tar.*"))
        unpack = [
            "tar",
            "xf",
            str(archive),
            "--no-same-owner",
            "--strip-components=1",
            "-C",
            folder,
        ]
        subprocess.run(unpack, cwd=scratch, check=True)


def compiler(scratch: Path) -> str:
    """gcc, with 32-bit libraries that are linked in, so that the result needs none to run."""
    version = subprocess.check_output(["gcc", "-dumpversion"], text=True).strip()
    root = scratch / "root"
    for package in download(["libc6-dev-i386", f"lib32gcc-{version}-dev"], scratch):
        subprocess.run(["dpkg", "-x", package, root], check=True)
    headers = (f"{base}/usr/include/x86_64-linux-gnu" for base in (root, ""))
    libraries = root / "usr/lib32", root / f"usr/lib/gcc/x86_64-linux-gnu/{version}/32"
    options = [*(f"-idirafter {folder}" for folder in headers), *(f"-B{f}/" for f in libraries)]
    return " ".join(["gcc", "-m32", "-static", *options])


def build(scratch: Path) -> Path:
    import mpy_cross

    unpack_sources(scratch / "source")
    source = scratch / "source" / "micropython"
    (source / "lib/micropython-lib").mkdir(exist_ok=True)
    (source / "lib/micropython-lib/README.md").touch()  # the build only looks for it
    (manifest := source / "manifest.py").write_text('include("$(MPY_DIR)/extmod/asyncio")\n')
    given = [f"CC={compiler(scratch / 'libraries')}", f"CFLAGS_EXTRA={_SINGLE_PRECISION}"]
    given += [f"FROZEN_MANIFEST={manifest}", f"PYTHON={sys.executable}", *_OPTIONS]
    done = subprocess.run(
        ["make", "-C", source / "ports/unix", f"-j{os.cpu_count()}", *given],
        env=os.environ | {"MICROPY_MPYCROSS": str(mpy_cross.mpy_cross), "MAKEFLAGS": ""},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise OSError(f"make failed: {done.stderr[-3000:]}")
    return source / "ports/unix/build-standard/micropython"


def main(program: Path) -> None:
    print("Building a 32-bit MicroPython. This takes about a minute, once.")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            built = build(Path(scratch))
            program.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(built, program)
    except (OSError, subprocess.SubprocessError) as error:
        sys.exit(f"Could not build it: {error}\nIt needs Debian on x86-64, with gcc and make.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
