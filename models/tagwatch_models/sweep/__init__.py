"""Trying many parameter sets on the same data: the engine of `sweep` and of the workbench.

`grid` makes the sets; `trial` trains and scores them, with `votes` as its fast path; `workers`
spreads that over processes or a `cluster`; `curves` judges scores at every threshold; and
`journal` lets a sweep resume.
"""
