"""Whether the hot loops of detect are vectorised: the floating-point instructions in their x86 code."""

import os
import re
from collections import Counter

from benchmarks.measure import print_table, scratch

HOT_FUNCTIONS = (
    "concentration.mark_smallest",
    "concentration.adopt_marked",
    "concentration.solve",
    "contest._trim",
    "contest._solve",
    "trend._fill_residuals",
    "har._forecast",
    "scores._fill_moments",
    "scores._standardize",
    "scores._tally",
    "activity._count",
)
# The suffix says whether an instruction works on packed values or on a scalar.
ARITHMETIC = re.compile(
    r"^\s+v?(?:add|sub|mul|div|min|max|cmp\w*|ucomi|fn?m(?:add|sub)\d+)([ps])[sd]\s(.*)", re.M
)
REGISTER_BITS = {"zmm": 512, "ymm": 256, "xmm": 128}


def machine_code():
    """The assembly of the kernels that a detect compiles, cut into functions."""
    import robustdask as rd
    from robustdask.kernels import activity, har, scores, trend

    rd.detect(rd.simulate(200), top=5, workers=1)  # With more, other processes would compile some.
    kernels = (trend._fit_rows, trend._fill_residuals, har._fit_rows, har._forecast, activity._count)
    kernels += (scores._fill_moments, scores._standardize, scores._tally)
    text = "\n".join(code for kernel in kernels for code in kernel.inspect_asm().values())
    return re.split(r"^(?=_ZN[\w.]+:)", text, flags=re.M)


def main(stores, scale):
    with scratch(stores) as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(folder)  # Cached kernels cannot be inspected.
        functions = machine_code()
    rows = []
    for name in HOT_FUNCTIONS:
        symbol = "_ZN" + "".join(f"{len(part)}{part}" for part in f"robustdask.kernels.{name}".split("."))
        instructions = ARITHMETIC.findall(next(code for code in functions if code.startswith(symbol)))
        kinds, operands = (
            Counter(kind for kind, _ in instructions),
            " ".join(rest for kind, rest in instructions if kind == "p"),
        )
        bits = next((bits for register, bits in REGISTER_BITS.items() if register in operands), 0)
        rows.append([f"`{name}`", kinds["p"], kinds["s"], bits])
    print_table(["Kernel", "Vector instructions", "Scalar ones", "Widest, in bits"], rows)
