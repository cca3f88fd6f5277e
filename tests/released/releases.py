"""The released commits, oldest first. Every test here runs for each entry."""

import json
from dataclasses import dataclass
from pathlib import Path

TRAIN = "train ratings.csv --titles titles.csv"
IMPORT = "import --items ids.txt --factors factors.txt --titles titles.csv"
TRAINED = {
    "cryptorec": f"{TRAIN} --model cryptorec --dim 2",
    "cryptorec-plus": f"{TRAIN} --model cryptorec-plus --dim 2",
    "item-knn": f"{TRAIN} --model item-knn",
}


@dataclass(frozen=True, kw_only=True)
class Release:
    commit: str
    commands: tuple[str, ...]
    """The commands that are new in it. transcripts.py must use all their flags."""
    models: dict[str, str]
    """Each kind of model file, and the command line that writes one."""
    protocols: tuple[str, ...]
    """The built-in protocols that its Server is told to offer."""
    asked: tuple[str, ...] = ()
    """The offers whose whole query is pinned, if not all. Every offer's descriptor is."""
    plugin: str | None = None
    """A file of plugins/, which was written against this release and defines `Masked`."""
    has_status: bool = False
    has_ledger: bool = False

    def __str__(self):
        return self.commit

    @property
    def fixtures(self):
        return Path(__file__).parent / "fixtures" / self.commit

    def recorded(self, name):
        return json.loads((self.fixtures / name).read_text())

    @property
    def plugin_name(self):
        return self.plugin and f"{Path(__file__).parent / 'plugins' / self.plugin}:Masked"

    @property
    def serve_all(self):
        """The words after `serve` for every offer. Each catalogue is named after its kind."""
        return (
            *(f"{kind}={self.fixtures / kind}.npz" for kind in self.models),
            *(f"--protocol={name}" for name in (*self.protocols, self.plugin_name) if name),
            "--iterations=2",
            "--workers=1",
        )


RELEASES = (
    Release(
        commit="61528bd",
        commands=(
            *("run", "costs", "accuracy", "security", "claims", "sweep", "train", "serve"),
            *("query", "keys", "data list", "data fetch", "data describe"),
        ),
        models=TRAINED,
        protocols=("pretrained", "retrain-once", "retrain", "item-knn"),
    ),
    Release(
        commit="c68ad48",
        commands=("import", "status"),
        models=TRAINED
        | {
            "ease": f"{TRAIN} --model ease --dim 2 --feedback counts",
            "imported-ranking": IMPORT,
            "imported-rating": f"{IMPORT} --biases biases.txt --scores stars",
        },
        protocols=("pretrained", "retrain-once", "retrain", "retrain-interactive", "item-knn"),
        asked=(
            "cryptorec/pretrained/bfv",
            "cryptorec/retrain/bfv",
            "cryptorec/retrain-interactive/bfv",
            "cryptorec/masked/plugin",
            "cryptorec-plus/retrain-once/bfv",
            "ease/pretrained/bfv",
            "imported-ranking/pretrained/paillier",
            "imported-rating/pretrained/paillier",
        ),
        plugin="masked.py",
        has_status=True,
        has_ledger=True,
    ),
)
FIRST = RELEASES[0]


def each(items):
    """Pairs of a release and one of `items(release)`, to parametrise a test with."""
    return [(release, item) for release in RELEASES for item in items(release)]
