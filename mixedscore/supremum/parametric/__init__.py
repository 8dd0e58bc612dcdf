"""Numerical maxima over structures with nonlinear parameters, such as the rho of AR(1).

Such a structure's theta is a multiple of w(x), where x lies in a box: a "curve". That set is not
convex, so the search starts from many points. `joint.py` is the way in.
"""
