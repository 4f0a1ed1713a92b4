def invert_visibility(vis, im, dopsf=False, normalise=True, context="ng", gcfcf=None, **kwargs):
    if context == "ng":
        return "ng", dopsf, kwargs
    raise ValueError(f"Unknown imaging context {context}")


def predict_visibility(vis, model, context="ng", gcfcf=None, **kwargs):
    if context == "ng":
        return "ng"
    raise ValueError(f"Unknown imaging context {context}")
