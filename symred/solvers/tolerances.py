"""The tolerances that the numerical methods share, with their reasons. All are relative."""

# Floating point
ROUNDING = 1e-14  # what a few dozen operations lose
TINY = 1e-300  # keeps a size from being 0
HUGE = 1e150  # a state beyond this has blown up, and its square is still finite

# Integration
RTOL = 1e-10  # of a run. Its error is then far below that of most reductions
FINE = 1e-11  # of an orbit that Newton's method or a multiplier rests on, and of the initial layer
FINEST = 1e-12  # of the runs whose errors are fitted, which span several decades
BATCH = 1e-9  # of the points of a sweep, which are for a picture
TRACE = 1e-4  # of its initial size, down to which a state is held to the relative tolerance
RARE = 1e-3  # of that level. Below it a state has lost three digits, and may need its logarithm
NEGLIGIBLE = 1e-9  # of the largest state: no size of its own, and if negative, the solver's error
INSTANT = 1e-13  # of the horizon: times that are closer than this are one

# Spectra
MARGIN = 1e-9  # an eigenvalue of the fast dynamics this near the border is not hyperbolic
BORDER = 1e-6  # the same for a Floquet multiplier, which comes from an integration

# Comparing states
SAME = 1e-6  # two equilibria this close are one
ON_BRANCH = 1e-5  # a settled state this close to a branch lies on it
MEETING = 1e-3  # of the largest state: two branches that are this close have met
INFEASIBLE = 1e-7  # of the largest state: how negative a state on a branch must be to count
