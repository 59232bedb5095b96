"""Fetch a pinned file once, and keep it only if it is whole."""

from __future__ import annotations

import time
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import urlopen

TIMEOUT = 20.0  # seconds for any one step, and then for the whole body
MAX_BYTES = 10**7


def is_intact(file: Path, checksum: str) -> bool:
    return file.is_file() and sha256(file.read_bytes()).hexdigest() == checksum


def download(url: str, file: Path, checksum: str) -> None:
    """scikit-learn's `fetch_file` would do, but it waits for ever on a silent server."""
    body = b""
    with urlopen(url, timeout=TIMEOUT) as response:
        deadline = time.monotonic() + TIMEOUT
        while len(body) < MAX_BYTES and (chunk := response.read1(2**16)):
            if time.monotonic() > deadline:
                raise TimeoutError(f"timed out after {TIMEOUT:g} seconds")
            body += chunk
    if sha256(body).hexdigest() != checksum:
        raise OSError(f"its {len(body):,} bytes do not have the expected SHA-256")
    file.parent.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=file.parent) as scratch:
        unfinished = Path(scratch) / file.name
        unfinished.write_bytes(body)
        unfinished.replace(file)
