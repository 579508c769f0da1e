import subprocess
import sys

import pytest

DEFER = """
import sys
from gateway.system.deferred_imports import defer_import

defer_import("urllib.request", ["pathname2url"])
import urllib.request
from urllib.request import pathname2url
print("http.client" in sys.modules)
"""


@pytest.mark.parametrize(
    "use",
    [
        "print(pathname2url('a b'))",
        "print(urllib.request.quote('a b'))",
        "from urllib.request import Request; print(Request('http://localhost/a%20b').selector[1:])",
    ],
)
def test_a_module_is_loaded_by_its_first_use_and_not_by_its_import(use):
    script = f"{DEFER}\n{use}\nprint('http.client' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "a%20b", "True"]
