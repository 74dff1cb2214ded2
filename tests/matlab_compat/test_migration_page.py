import re
from pathlib import Path

import matlab_compat
from matlab_compat import delay_design, hifoo_arguments, nonsmooth, norms, roots
from matlab_compat.tuning import hinfstruct

PAGE = (Path(__file__).parents[2] / "docs" / "migration.md").read_text()


def test_every_function_and_option_is_documented():
    tables = [
        *(hifoo_arguments._OPTIONS, hifoo_arguments._RHO),
        *(nonsmooth._BFGS, nonsmooth._GRADSAMP),
        *(norms.NORM_OPTIONS, norms._INTERNAL),
        *(delay_design._HIOPT, delay_design._CONTROLLER, delay_design._STABILIZATION),
        hinfstruct._OPTIONS,
        *(roots._ANY, roots._CONTROL, roots._GAMMA),
    ]
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    assert set(matlab_compat.__all__).union(*tables) - quoted == set()


def test_the_hinfstruct_scripts_carry_over_line_for_line():
    pairs = re.findall(r"```matlab\n([^`]*hinfstruct[^`]*)```[^`]*```python\n([^`]*)```", PAGE)
    assert len(pairs) == 2
    for matlab, python in pairs:
        assert matlab.replace(";\n", "\n").replace("{", "[").replace("}", "]") == python
