"""`preset="default"`: one model, whose variances are learnt. `model` lists its steps."""
