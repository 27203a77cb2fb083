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
    new = _renamed(old, background="ubm", reduction="pca", familiarity="ood_detector")
    new["classes"] = {label: _hmm(hmm) for label, hmm in new["classes"].items()}
    if new.get("ubm"):
        new["ubm"] = _hmm(new["ubm"])
    if back_end := new["back_end"]:
        views = [_renamed(view, background="ubm") for view in back_end["views"]]
        new["back_end"] = back_end | {"views": [v | {"ubm": _gaussian(v["ubm"])} for v in views]}
    if speech := new.get("speech"):
        new["speech"] = speech | {"inventory": _renamed(speech["inventory"], forks="tree")}
    return new


def _renamed(old: dict[str, Any], **names: str) -> dict[str, Any]:
    return {names.get(key, key): value for key, value in old.items()}


def _hmm(old: dict[str, Any]) -> dict[str, Any]:
    new = old.copy()
    mixtures, symbols = new.pop("mixtures", None), new.pop("symbols", None)
    if mixtures is not None:
        return new | {"emissions": _gaussian(mixtures)}
    table = {"family": "categorical", "sizes": [], "arrays": {"probabilities": symbols}}
    return new | {"emissions": table}


def _gaussian(mixtures: dict[str, Any]) -> dict[str, Any]:
    arrays = mixtures.copy()
    return {"family": "gaussian", "sizes": arrays.pop("sizes"), "arrays": arrays}
