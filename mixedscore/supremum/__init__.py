"""The supremum over gamma of the standardized score, for a batch of draws.

A value of gamma gives covariance parameters theta. With scores t and information I, the
standardized score in that direction is X = theta't / sqrt(theta' I theta). The valid theta are
closed under scaling, so sup max(X, 0)^2 is also the maximum of 2 theta't - theta' I theta, the
quadratic approximation to twice the log likelihood ratio.

`search.py` is the way in. Where the valid theta form a convex cone, `cone/` finds the maximum
exactly. Structures with nonlinear parameters, such as AR(1), are searched by `parametric/`.

A direction is dropped when the fit leaves it less than 1e-9 of its information. The supremum may be
a limit toward such a direction: on sleepstudy with (Days | Subject), that of the overdispersion
score is approached as the intercept's share of the variance goes to 1.
"""

from mixedscore.supremum.score import Score
from mixedscore.supremum.search import Maximum, Supremum
