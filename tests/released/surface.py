"""What is read through `harness.api`, both in the tests and when recording."""

import inspect
import warnings

from tests.released.programs import FIXTURES


def signatures():
    from harness import api

    def described(parameter):
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        return {"name": parameter.name, "kind": parameter.kind.name, "default": default}

    functions = {name: getattr(api, name) for name in ("train", "load_model", "serve", "query")}
    return {
        name: [described(each) for each in inspect.signature(function).parameters.values()]
        for name, function in (functions | {"Model.save": api.Model.save}).items()
    }


def model_facts(path):
    from harness import api

    model = api.load_model(path)
    return {
        "kind": model.kind,
        "synthetic": model.synthetic,
        "validation_rmse": model.validation_rmse,
        "items": model.items[["item", "title"]].to_numpy().tolist(),
    }


def scores(server, offer, **options):
    """The predictions for mine.csv from one offer, named as KIND/PROTOCOL/SCHEME."""
    from harness import api

    kind, protocol, scheme = offer.split("/")
    with warnings.catch_warnings(action="ignore", category=api.CryptoRecWarning):
        result = api.query(
            FIXTURES / "mine.csv",
            server,
            catalogues=kind,
            protocol=protocol,
            scheme=scheme,
            **options,
        )
    return list(result.predictions["score"])
