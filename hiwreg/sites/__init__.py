"""`hiw_sites`: each of several data sets is the target in turn, and the rest are its sources.

`reading` reads every site once, on one design, and `api` makes each one's ordinary fit from that.
`results` holds the fits, and `validation`, `summary` and `plots` report on them.
"""
