"""Each study's options when none are given, in Python and on the command line alike.

They stand apart from the studies so that `--help` can show them without loading one.
"""

from ies_ml.optimize.options import SolveOptions

BID = PORT = PUMPED_HYDRO = SolveOptions(time_limit_s=120, gap=0.01)
GENERATORS = SolveOptions(time_limit_s=180, gap=0.01)
WIND = SolveOptions(time_limit_s=120, gap=1e-4)
HUBS = SolveOptions(time_limit_s=600, gap=1e-4)  # variants often differ by less than one percent
# The cost is mostly the feeder's purchases, beside which two sites differ little.
CHARGERS = SolveOptions(time_limit_s=120, gap=1e-4)
# The cost is the whole system's, of which maintenance is a few percent. The time limit comes from the horizon.
STORAGE = SolveOptions(gap=0.001)
TRAFFIC = SolveOptions(time_limit_s=120, gap=1e-5)  # found with no solver
