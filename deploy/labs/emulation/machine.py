"""What a lab needs of the machine."""

import os
import shutil
import sys
from collections.abc import Mapping
from importlib import import_module

from deploy.labs import LabError

_MININET = {
    "mnexec": "mininet",
    "ip": "iproute2",
    "ifconfig": "net-tools",
    "ethtool": "ethtool",
}


def require(lab: str, programs: Mapping[str, str]) -> None:
    """Raise a `LabError` that names all that is missing. `programs` gives the package of each
    program that this lab needs besides Mininet's."""
    if sys.platform != "linux":
        raise LabError(f"the {lab} lab needs Linux; --dataplane memory runs anywhere")
    # Debian leaves the sbin folders off a user's PATH, and what is there is not missing.
    path = None if os.geteuid() == 0 else os.environ.get("PATH", "") + ":/usr/sbin:/sbin"
    absent = {x: p for x, p in {**_MININET, **programs}.items() if not shutil.which(x, path=path)}
    lacks = []
    if absent:
        packages = " ".join(dict.fromkeys(absent.values()))
        lacks.append(f"{', '.join(absent)} on the PATH (install {packages})")
    try:
        import_module("mininet.net")
    except ImportError as error:
        # Mininet still imports distutils, which from Python 3.12 only setuptools provides.
        package = "setuptools" if error.name == "distutils" else "mininet"
        lacks.append(f"the Python module {error.name} (pip install {package})")
    if os.geteuid() != 0:
        lacks.append("root, to make network namespaces (use sudo)")
    if lacks:
        raise LabError(f"the {lab} lab needs " + ", and ".join(lacks))
