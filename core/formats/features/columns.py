"""What each column of a table is for: as stated, as its target names it, or else as guessed."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import TypeVar

from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.columns import feature_names, find_names, require_names
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import Table
from trellis_hmm.core.formats.features.guesses import (
    KNOWN_COLUMNS,
    OPENSMILE_TIMES,
    SYMBOL_ADVICE,
    SYMBOLS,
    Guesser,
    TimePart,
)
from trellis_hmm.core.formats.reading.descriptions import COLUMNS
from trellis_hmm.core.formats.reading.files import Reading
from trellis_hmm.core.formats.reading.numbers import is_missing, is_number
from trellis_hmm.core.formats.reading.roles import ColumnRoles

Guess = TypeVar("Guess")
Roles = dict[str, int | None]
"""The column of each role but `features`."""


@dataclass(frozen=True)
class Columns:
    features: list[int]
    names: Names | None  # of the features
    are_symbols: bool
    are_named: bool  # the symbols
    state: int | None
    fields: dict[str, int]  # label, speaker and the rest
    id: int | None
    time: list[TimePart]
    time_restarts: bool  # whether time going back begins a new sequence
    keeps_times: bool  # or they only number the rows
    constants: list[int]  # text that can be left out as long as it never changes


def assign_columns(table: Table, reading: Reading) -> Columns:
    where, target = table.file.where, reading.options.target
    reading.limits.check("dimensions", table.width - len(KNOWN_COLUMNS), where)
    header = _record(reading.guesses.headers, where, _unique_names(table))
    stated, guesser = reading.options.columns or ColumnRoles(), Guesser(table)
    given = _locate_roles(stated, table)
    takes_symbols = target is not None and target.dimension is None
    constants: list[int] = []
    if wanted := stated.features or (stated.symbol and [stated.symbol]):
        features, roles = _locate(wanted, table), dict.fromkeys([*COLUMNS, "id", "time"]) | given
        _point_out_unused_roles(guesser.roles(given, features), roles, table, reading)
    else:
        features = _target_features(table, guesser, given, reading)
        roles = guesser.roles(given, features)
        if not features:
            features = guesser.features(roles, given) or guesser.words(roles, takes_symbols)
            constants = _check_others(table, guesser, roles, features)
            if doubtful := [table.names[i] for i in features if guesser.may_be_time(i)]:
                reading.warn_once(
                    where,
                    f"these columns are taken as features, although their names suggest times: "
                    f"{named(doubtful)}; `columns` can say otherwise",
                )
    reading.limits.check("dimensions", len(features), where)
    time = guesser.time_parts(roles["time"], features)
    if not wanted:
        features = _in_first_order(features, table, reading)
        used = {*features, *given.values(), *(p.column for p in time if len(time) > 1)}
        _point_out_guesses(table, guesser, roles, used, reading)
    keys = [guesser.keys[i] for i in features]
    could_be_symbols = len(keys) == 1 and (keys[0] in SYMBOLS or takes_symbols)
    are_symbols = bool(stated.symbol) or (could_be_symbols and not stated.features)
    first = time[0].column if time else None
    columns = Columns(
        features,
        None if are_symbols else feature_names([table.names[i] for i in features]),
        are_symbols,
        are_symbols and not all(is_number(c) or is_missing(c) for c in table.cells(features[0])),
        roles.get("state"),
        {field: column for field in COLUMNS if (column := roles[field]) is not None},
        roles["id"],
        time,
        time_restarts=first is not None and guesser.keys[first] in OPENSMILE_TIMES,
        keeps_times=first is not None
        and bool(guesser.keys[first] or guesser.is_dated(first) or stated.time),
        constants=constants,
    )
    _record(reading.guesses.columns, where, _as_stated(columns, header))
    return columns


def unexplained_text(table: Table, column: int) -> InvalidInput:
    return InvalidInput(
        f"{table.file.where}: {table.column(column)} holds text, not numbers; give it a role in "
        f"`columns`, such as id or label, or list the `features` there"
    )


def _record(guesses: dict[str, Guess], where: str, guess: Guess) -> Guess:
    """Thousands of tables, each of thousands of columns, share one copy if they are alike."""
    last = next(reversed(guesses.values()), guess)
    guesses[where] = last if last == guess else guess
    return guess


def _locate_roles(stated: ColumnRoles, table: Table) -> Roles:
    given = stated.model_dump(exclude_unset=True, exclude={"features", "symbol", "state"})
    given |= {"state": stated.state} if stated.state else {}
    return {role: name and _locate([name], table)[0] for role, name in given.items()}


def _locate(wanted: list[str], table: Table) -> list[int]:
    """By name, or else by number."""
    header = [name or str(i + 1) for i, name in enumerate(table.names)]
    places = find_names(wanted, table.names)
    for index, name in enumerate(wanted):
        number = int(name.lstrip("#")) if re.fullmatch(r"#?[0-9]{1,9}", name) else 0
        if places[index] is None and 1 <= number <= table.width:
            places[index] = number - 1
    missing = [name for name, place in zip(wanted, places, strict=True) if place is None]
    require_names(missing, header, table.file.where)
    return [place for place in places if place is not None]


def _target_features(table: Table, guesser: Guesser, given: Roles, reading: Reading) -> list[int]:
    """Those that the data set or the model calls for; none if it leaves them to be guessed."""
    target, where = reading.options.target, table.file.where
    if target is None or table.header is None:
        return []
    old = guesser.features_by_name_alone()
    if target.columns:
        places = find_names(target.columns, table.names)
        is_nameless = None in places and not feature_names([table.names[i] for i in old])
        return [] if old and is_nameless else require_names(target.columns, table.names, where)
    if given or len(old) != (target.dimension or 1):
        return []
    if old != guesser.features(guesser.roles({}, []), {}):
        reading.warn_once(
            where,
            f"the features are taken to be {named(table.names[i] for i in old)}, as that gives the "
            "expected width; a new data set would take others, unless `columns` says so",
        )
    return old


def _check_others(table: Table, guesser: Guesser, roles: Roles, features: list[int]) -> list[int]:
    """A column may be left out only if no meaning is lost; return those that must not change."""
    where, keys, constants = table.file.where, guesser.keys, []
    time = guesser.time_parts(roles["time"], features)
    taken = {*roles.values(), *features, *(part.column for part in time)}
    others = [i for i in range(table.width) if i not in taken and any(table.cells(i))]
    if table.header is None and (others or not features):
        raise InvalidInput(
            f"{table.place(table.sample[0].line)} has text, but no header says what it is; "
            "add one that names each column, such as id, label, time and the features"
        )
    if not features:
        raise InvalidInput(
            f"{where} has no column of features; if it lists files, name it labels.csv, and "
            f"{SYMBOL_ADVICE}"
        )
    for i in others:
        if not keys[i] and any(keys[:i]):
            raise InvalidInput(f"{where}: column {i + 1} holds values but has no name")
        is_unknown = keys[i] and (keys[i] not in KNOWN_COLUMNS or keys[i] in SYMBOLS)
        if is_unknown and roles["id"] is None and guesser.is_text(i):
            if len(table.sample) == 1:
                raise unexplained_text(table, i)
            constants.append(i)
    return constants


def _in_first_order(features: list[int], table: Table, reading: Reading) -> list[int]:
    """That of the request's first table with the same names."""
    names, target = [table.names[i] for i in features], reading.options.target
    if not feature_names(names):
        return features
    keys = [name.casefold() for name in names]
    order, first = reading.column_orders.setdefault(frozenset(keys), (keys, table.file.where))
    if order == keys or len(set(keys)) < len(keys):
        return features
    if target and not target.columns:
        raise InvalidInput(
            f"{table.file.where} has the same columns as {first}, but in another order; list the "
            "`features` in `columns`, in the right order"
        )
    return [features[keys.index(key)] for key in order]


def _point_out_unused_roles(guessed: Roles, roles: Roles, table: Table, reading: Reading) -> None:
    unused = [i for role, i in guessed.items() if i is not None and roles[role] is None]
    if names := [table.names[i] for i in unused if table.names[i]]:
        reading.warn_once(
            table.file.where, f"these columns are ignored, as `columns` omits them: {named(names)}"
        )


def _point_out_guesses(
    table: Table, guesser: Guesser, roles: Roles, used: set[int | None], reading: Reading
) -> None:
    where, keys, time = table.file.where, guesser.keys, roles["time"]
    if (weight := roles["weight"]) is not None and weight not in used:
        reading.warn_once(
            where,
            f"{table.column(weight)} is read as each sequence's weight in training; if it is a "
            'feature, send `columns` as {"weight": null}',
        )
    if (
        (id_ := roles["id"]) is not None
        and id_ not in used
        and keys[id_] not in {"", *KNOWN_COLUMNS}
    ):
        reading.warn_once(where, f"{table.column(id_)} is read as the id of each sequence")
    used = used | {column for role, column in roles.items() if role != "time"}
    if time is not None and guesser.is_dated(time):
        used.add(time)
    unused = [
        i for i, key in enumerate(keys) if key and key not in OPENSMILE_TIMES and i not in used
    ]
    if unused:
        listed = named(table.names[i] for i in unused)
        reading.warn_once(where, f"these columns are not taken as features: {listed}")


def _unique_names(table: Table) -> list[str]:
    """What to call each column in `columns`."""
    counts = Counter(table.names)
    return [
        name if name and counts[name] == 1 else f"#{n}" if str(n) in counts else str(n)
        for n, name in enumerate(table.names, 1)
    ]


def _as_stated(columns: Columns, header: list[str]) -> ColumnRoles:
    """What the user could send as `columns` to have the table read in just this way."""
    time = columns.time[0].column if columns.keeps_times else None
    roles = {"id": columns.id, "time": time, "state": columns.state, **columns.fields}
    names = {role: header[column] for role, column in roles.items() if column is not None}
    features = [header[column] for column in columns.features]
    content = {"symbol": features[0]} if columns.are_symbols else {"features": features}
    return ColumnRoles.model_validate(names | content)
