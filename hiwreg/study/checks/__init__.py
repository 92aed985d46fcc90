"""Signs that data which can be fitted are not what their owner meant.

What is only suspicious gets a warning. What is plainly wrong is never fitted: in a source it is
mended or left out, and in the target, which is the user's own, it is refused. A formula that has a
column in `I()` says that the target's is meant as it is.
"""
