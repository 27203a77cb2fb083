"""A surface is a flat table of places, each with its terms. This says which changes break it.

A place is a path of names, such as `POST /v1/trainings > body > seed`. Its terms may be:

    output    it is given to the caller, not taken from them
    required  an input that must be given, or an output that is always there
    kinds     the types, or the values, that it may have
    closed    an object that refuses unknown fields
    form      what sort of member it is
    default, position, pattern, least, most

Any other term may change; it is there so that a change shows in the snapshot.
"""

import math

STEP = " > "


def breaks(promised, offered):
    """What would fail in a program that was written against `promised`."""
    faults = []
    for place, terms in promised.items():
        if place in offered:
            faults += [f"{place} {fault}" for fault in _changes(terms, offered[place])]
        elif _parent(place) in (*offered, ""):
            faults.append(f"{place} is gone")
    for place, terms in offered.items():
        is_demand = terms.get("required") and not terms.get("output")
        if is_demand and place not in promised and _parent(place) in promised:
            faults.append(f"{place} is new, and required")
    return faults


def _parent(place):
    return place.rpartition(STEP)[0]


def _changes(old, new):
    old_kinds, new_kinds = set(old.get("kinds", ())), set(new.get("kinds", ()))
    if old.get("output"):
        if old.get("required") and not new.get("required"):
            yield "may now be absent"
        if old_kinds and (added := _types(new_kinds or {"anything"}) - _types(old_kinds)):
            yield f"may now be {', '.join(sorted(added))}"
        if lost := {kind for kind in old_kinds if "=" in kind} - new_kinds:
            yield f"is never {', '.join(sorted(lost))} any more"
        return
    if new.get("required") and not old.get("required"):
        yield "is now required"
    if new_kinds and (lost := [k for k in old_kinds or {"anything"} if not _takes(new_kinds, k)]):
        yield f"no longer takes {', '.join(sorted(lost))}"
    for term in ("default", "position", "form"):
        if term in old and not _holds(new.get(term), old[term]):
            yield f"has another {term}: {new.get(term)!r}, not {old[term]!r}"
    if (
        new.get("least", -math.inf) > old.get("least", -math.inf)
        or new.get("most", math.inf) < old.get("most", math.inf)
        or (new.get("closed") and not old.get("closed"))
        or new.get("pattern") not in (None, old.get("pattern"))
    ):
        yield "has a narrower range"


def _holds(new, old):
    """Whether they are equal, but for keys that `new` has gained."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and _holds(new[key], value) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(new) == len(old) and all(map(_holds, new, old))
    return new == old


def _types(kinds):
    """An answer may gain values, such as a new stop reason, but not types."""
    return {kind.partition("=")[0] for kind in kinds}


def _takes(kinds, kind):
    its_type = kind.partition("=")[0]
    return kind in kinds or its_type in kinds or (its_type == "integer" and "number" in kinds)
