"""CURVE keys, and the rule that nothing leaves loopback without them."""

import ipaddress
import os
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from flexhive.errors import InputError
from flexhive.runtime.machines import split_address

SITE_NAME = re.compile(r"\w[\w .\-/]{0,79}")


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes


def site_name(stem: str, part: str = "1/1") -> str:
    """A name that passes `SITE_NAME` and can name a folder."""
    name = re.sub(r"\W+", "-", stem).strip("-")[:50] or "site"
    return name if part == "1/1" else f"{name}-{part.replace('/', '-of-')}"


def make_keys(name: str, folder: Path) -> tuple[Path, Path]:
    """Write a public file to hand out, and a secret one that only its owner can read."""
    if not re.fullmatch(r"\w[\w.\-]{0,79}", name):
        raise InputError(f"NAME: use letters, digits, dots and hyphens, not {name!r}")
    paths = folder / f"{name}.key", folder / f"{name}.key_secret"
    for path in paths:
        if path.exists():
            raise InputError(f"{path}: exists already; choose another name, or remove it")
    folder.mkdir(parents=True, exist_ok=True)
    os.close(os.open(paths[1], os.O_CREAT | os.O_EXCL, 0o600))
    zmq.auth.create_certificates(folder, name)
    return paths


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in (public, secret or public)):
            raise ValueError
    except OSError:
        raise InputError(f"{path}: no such key file, or it cannot be read") from None
    except (ValueError, KeyError, struct.error):
        raise InputError(f"{path}: is not a key made by `flexhive keys`") from None
    return public, secret


def load_public(path: Path) -> bytes:
    return _load(path)[0]


def load_pair(path: Path) -> KeyPair:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path}: holds only a public key; give the .key_secret file")
    return KeyPair(public, secret)


def load_admitted(paths: Sequence[Path]) -> dict[str, str]:
    """The name for each public key in some files and folders: that of its file."""
    files = [f for path in paths for f in (sorted(path.glob("*.key")) if path.is_dir() else [path])]
    if paths and not files:
        raise InputError(f"--admit {paths[0]}: holds no .key file")
    return {load_public(file).decode(): file.stem for file in files}


def tcp_endpoint(address: str, flag: str, with_keys: bool, cure: str) -> str:
    host, port = split_address(address, flag)
    host = "127.0.0.1" if host == "localhost" else host
    try:
        loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        loopback = False
    if not (loopback or with_keys):
        raise InputError(
            f"{flag} {address}: is not loopback, so it needs keys. Make them with "
            f"`flexhive keys`, and pass {cure}"
        )
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
