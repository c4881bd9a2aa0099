"""A throwaway authority and a broker's certificate, made with the openssl command."""

import subprocess

from support.servers import program


def issue(folder, name):
    """Gives the authority's file, and the lines that make Mosquitto use the certificate."""
    folder.mkdir(parents=True)
    new = ["req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    broker = [
        "-CA",
        "ca.pem",
        "-CAkey",
        "ca.key",
        "-addext",
        f"subjectAltName=DNS:{name},IP:127.0.0.1",
    ]
    broker += ["-addext", "basicConstraints=CA:FALSE"]
    authority = ["-addext", "keyUsage=critical,keyCertSign"]
    for stem, subject, more in (("ca", "test authority", authority), ("broker", name, broker)):
        files = ["-keyout", f"{stem}.key", "-out", f"{stem}.pem", "-subj", f"/CN={subject}"]
        subprocess.run(
            [program("openssl"), *new, *files, *more], cwd=folder, check=True, capture_output=True
        )
    return folder / "ca.pem", f"certfile {folder}/broker.pem\nkeyfile {folder}/broker.key"
