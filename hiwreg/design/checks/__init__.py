"""Signs that data which can be fitted are not what their owner meant. Each gives a warning."""
