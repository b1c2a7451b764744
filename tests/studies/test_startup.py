import subprocess
import sys

PROGRAM = """
import sys
from epiopt.studies.startup import SELDOM_USED, import_quickly

import_quickly("epiopt.studies.solve")
import epiopt

assert epiopt.solve("miclo", starts=1).status == "optimal"
print(*sorted({*SELDOM_USED, "pandas", "matplotlib", "jinja2", "epiopt.search.condensed"} & set(sys.modules)))
import scipy.stats
from numpy import testing

testing.assert_allclose(scipy.stats.norm.cdf(0), 0.5)
"""


def test_a_small_solve_leaves_out_what_it_does_not_use_and_that_still_imports_later():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, []), done.stderr
