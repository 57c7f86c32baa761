"""Forces, and the reduced-dynamic fit to a kinematic solution.

Start with `fit.fit_orbit`, which is the outline of the method in docs/reduced-dynamic.md.
"""
