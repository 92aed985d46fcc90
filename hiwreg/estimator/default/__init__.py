"""`preset="default"`: the paper's steps, arranged for finite samples. See docs/method.md."""
