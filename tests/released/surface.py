"""What is read through the public Python names, both in the tests and when recording."""

import inspect
import pkgutil
import re
import warnings

PUBLIC = ("harness.api", "harness.plugins")
_UNDOCUMENTED = {"harness.plugins:Weights.of"}


def signature(name):
    """The parameters of `module:name`, or None if it is no function. It raises if it is gone."""
    owner, _, attribute = name.rpartition(".")
    if ":" in owner and attribute in inspect.get_annotations(pkgutil.resolve_name(owner)):
        return None
    if not inspect.isfunction(found := pkgutil.resolve_name(name)):
        return None
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
        }
        for parameter in inspect.signature(found).parameters.values()
    ]


def signatures(tree):
    """Every public name and member. Of the other imports that the docs show, only the name."""
    found = {}
    for page in sorted([tree / "README.md", *tree.glob("docs/**/*.md")]):
        shown = r"^from ((?:data|harness|parties|protocols|reports|sim)\b\S*) import (.+)"
        for module, names in re.findall(shown, page.read_text(), re.M):
            found |= dict.fromkeys(f"{module}:{name}" for name in names.split(", "))
    for module in PUBLIC:
        path = tree / module.replace(".", "/")
        if not (path.is_dir() or path.with_suffix(".py").exists()):
            continue
        for name in (f"{module}:{name}" for name in pkgutil.resolve_name(module).__all__):
            value = pkgutil.resolve_name(name)
            members = [*vars(value), *inspect.get_annotations(value)] * inspect.isclass(value)
            public = {f"{name}.{member}" for member in members if not member.startswith("_")}
            found |= {each: signature(each) for each in (name, *sorted(public - _UNDOCUMENTED))}
    return found


def model_facts(path):
    from harness import api

    model = api.load_model(path)
    return {
        "kind": model.kind,
        "synthetic": model.synthetic,
        "validation_rmse": model.validation_rmse,
        "items": model.items[["item", "title"]].to_numpy().tolist(),
    }


def choice(release, offer):
    """The options of `api.query` for an offer that is named as KIND/PROTOCOL/SCHEME."""
    kind, protocol, scheme = offer.split("/")
    named = release.plugin_name if scheme == "plugin" else protocol
    return {"catalogues": kind, "protocol": named, "scheme": scheme}


def scores(release, server, offer, **options):
    """The predictions for mine.csv from one offer."""
    from harness import api

    with warnings.catch_warnings(action="ignore", category=api.CryptoRecWarning):
        result = api.query(
            release.fixtures / "mine.csv", server, **choice(release, offer), **options
        )
    return list(result.predictions["score"])
