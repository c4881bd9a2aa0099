"""Unpacks Debian's Mosquitto, InfluxDB and Chromium into a folder, for the tests to start.

Nothing is installed and no service is set up, so it needs no root. Where it cannot get a server
it says so and succeeds: the tests that need the server are then skipped, or fail under CI.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.sax.saxutils import escape

# Each program, its package, and where the package puts it.
SERVERS = {
    "mosquitto": ("mosquitto", "usr/sbin"),
    "influxd": ("influxdb", "usr/bin"),
    "chromium": ("chromium", "usr/lib/chromium"),
}


def private_apt(scratch: Path) -> list[str]:
    """The command for an apt that keeps its lists and downloads in this folder."""
    for name in ("lists/partial", "archives/partial"):
        (scratch / name).mkdir(parents=True)
    settings = (
        f"Dir::State::lists={scratch / 'lists'}",
        f"Dir::Cache={scratch}",
        "Debug::NoLocking=true",
        "APT::Sandbox::User=root",  # apt's own user cannot write to the scratch folder
    )
    return ["apt-get", "-qq", *(f"-o{setting}" for setting in settings)]


def download(packages: list[str], scratch: Path) -> list[Path]:
    """The packages and whatever they need that this computer lacks."""
    apt = private_apt(scratch)
    subprocess.run([*apt, "update"], check=True, timeout=300)
    fetch = ["install", "--yes", "--download-only", "--no-install-recommends", "--reinstall"]
    subprocess.run([*apt, *fetch, *packages], check=True, timeout=600)
    return list((scratch / "archives").glob("*.deb"))


def write_launcher(folder: Path, program: str) -> None:
    root = folder / "root"
    libraries = {str(path.parent) for path in root.rglob("*.so*")}
    launcher = folder / "bin" / program
    launcher.parent.mkdir(exist_ok=True)
    # A computer with no desktop has no fonts but those that came with the browser.
    fonts = folder / "fonts.conf"
    places = "".join(
        f"<dir>{escape(str(top / 'usr/share/fonts'))}</dir>" for top in (root, Path("/"))
    )
    cache = f"<cachedir>{escape(str(folder / 'font-cache'))}</cachedir>"
    aliases = '<include ignore_missing="yes">/etc/fonts/conf.d</include>'
    fonts.write_text(f"<fontconfig>{places}{cache}{aliases}</fontconfig>\n")
    launcher.write_text(
        f"#!/bin/sh\nFONTCONFIG_FILE={shlex.quote(str(fonts))} "
        f"LD_LIBRARY_PATH={shlex.quote(':'.join(sorted(libraries)))} "
        f'exec {shlex.quote(str(root / SERVERS[program][1] / program))} "$@"\n'
    )
    launcher.chmod(0o755)


def main(folder: Path) -> None:
    wanted = [p for p in SERVERS if not shutil.which(p) and not (folder / "bin" / p).exists()]
    if not wanted:
        return
    packages = [SERVERS[program][0] for program in wanted]
    try:
        with tempfile.TemporaryDirectory() as scratch:
            (folder / "root").mkdir(parents=True, exist_ok=True)
            for package in download(packages, Path(scratch)):
                subprocess.run(["dpkg", "-x", package, folder / "root"], check=True)
        for program in wanted:
            write_launcher(folder, program)
    except (OSError, subprocess.SubprocessError) as error:
        print(
            f"Could not get {' and '.join(packages)} through apt ({error}). Put "
            f"{' and '.join(wanted)} on PATH to run the tests that need them.",
            file=sys.stderr,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
