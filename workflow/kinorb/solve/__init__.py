"""The kinematic solution of an arc, from screened tracks to positions with their covariance.

Start with `orbit.solve_arc`, which is the outline of the method. Step numbers are those of Peng and
Wu (2011), as docs/method.md lists them.
"""
