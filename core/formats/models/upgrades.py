"""Brings the manifest of an earlier bundle to the current layout. The arrays stay as they are."""

from typing import Any


def upgraded(manifest: Any) -> Any:
    """What cannot be upgraded is left for validation to describe."""
    if not isinstance(manifest, dict) or manifest.get("version") != 1:
        return manifest
    try:
        return _from_version_1(manifest)
    except (AttributeError, KeyError, TypeError):
        return manifest


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    new = old | {"classes": {label: _hmm(hmm) for label, hmm in old["classes"].items()}}
    if old.get("background"):
        new["background"] = _hmm(old["background"])
    if back_end := old["back_end"]:
        views = [view | {"background": _gaussian(view["background"])} for view in back_end["views"]]
        new["back_end"] = back_end | {"views": views}
    if speech := old.get("speech"):
        inventory = dict(speech["inventory"].items())
        inventory["tree"] = inventory.pop("forks")
        new["speech"] = speech | {"inventory": inventory}
    return new


def _hmm(old: dict[str, Any]) -> dict[str, Any]:
    new = dict(old)
    mixtures, symbols = new.pop("mixtures", None), new.pop("symbols", None)
    if mixtures is not None:
        return new | {"emissions": _gaussian(mixtures)}
    table = {"family": "categorical", "sizes": [], "arrays": {"probabilities": symbols}}
    return new | {"emissions": table}


def _gaussian(mixtures: dict[str, Any]) -> dict[str, Any]:
    arrays = dict(mixtures.items())
    return {"family": "gaussian", "sizes": arrays.pop("sizes"), "arrays": arrays}
