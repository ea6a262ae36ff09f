"""The value of a parameter at which the solution from a start changes its fate.

Each of these builds on those before it:

    options, result    the settings, and what is returned
    rest, runs         equilibria, and forward solutions
    fates, tipping     the two ways to judge a solution
    search             sampling and bisecting
    edge, connection   the way to the saddle, and the boundary value problem along it
    locator            which of those to use
    compute, api       from settings to a Threshold
"""
