import ctypes
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Werror"]


@pytest.fixture
def compiled(tmp_path):
    """Exports and compiles, with no library to link to. Gives a function from points to codes and outputs."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")

    def build(explicit, precision="double", **choices):
        name = f"law_{len(list(tmp_path.glob('*.so')))}"
        code = explicit.export_c(tmp_path / name, precision=precision, **choices)
        library = tmp_path / f"{name}.so"
        subprocess.run(["cc", *STRICT, "-O1", "-nostdlib", "-shared", "-fPIC", code.source, "-o", library], check=True)
        function, real = ctypes.CDLL(str(library))[f"{name}_evaluate"], "f4" if precision == "single" else "f8"
        function.argtypes, function.restype = [ctypes.c_void_p] * 2, ctypes.c_long

        def call(thetas):
            thetas = np.array(thetas, real)
            out = np.full((len(thetas), code.header.read_text().count(" out[") - 1), np.nan, real)
            addresses = (range(a.ctypes.data, a.ctypes.data + a.nbytes, a.strides[0]) for a in (thetas, out))
            return np.array(list(map(function, *addresses))), out

        call.code = code
        return call

    return build
