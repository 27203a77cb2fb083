"""The rules for the members of any archive: safe paths, and names in an unstated encoding."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath

from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import Reading

_LATIN = "A-Za-zÀ-ÖØ-öø-ÿ"
_CODE_PAGES = {
    # Each with what its words look like. Names are too short for statistics.
    "cp437": rf"(?=.*[A-Za-z])(?!.*[^A-Za-z]{{3}})[{_LATIN}]+|[àèéå]",
    "cp850": rf"(?=.*[A-Za-z])(?!.*[^A-Za-z]{{3}})[{_LATIN}]+",
    "cp866": r"[\u0410-\u042f\u0401]+|([\u0410-\u042f\u0401]?[\u0430-\u044f\u0451]++)++",
    "euc_kr": r"[A-Za-z\uac00-\ud7a3]+",
    "gb2312": r"[A-Za-z\u3001\u3002\u4e00-\u9fff\uff01-\uff1f]+",
    "cp932": r"[A-Za-z\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+",
}


def decode_names(names: Sequence[bytes], where: str, reading: Reading) -> list[str]:
    """As UTF-8, which macOS writes without saying so, or else in a code page of Windows."""
    unknown = [name for name in names if not _is_utf8(name)]
    if not unknown:
        return [name.decode() for name in names]
    code_page = next((page for page in _CODE_PAGES if _is_plausible(unknown, page)), "cp437")
    reading.warn(
        f"{where} does not state the encoding of its names, so they were read as {code_page}: "
        f"{quote(unknown[0].decode(code_page))}; if that is garbled, pack it again with UTF-8 names"
    )
    return [name.decode("utf-8" if _is_utf8(name) else code_page) for name in names]


def member_path(name: str, where: str, reading: Reading) -> PurePosixPath | None:
    """None for what is hidden."""
    name = name.replace("\\", "/")
    if any(_is_hidden(part) for part in name.split("/")):
        return None
    place = f"{where}: the path {quote(name)}"
    reading.limits.check("nesting", name.count("/"), place)
    path = PurePosixPath(*(clean_text(part, place) for part in name.split("/")))
    if ".." in path.parts or re.match(r"/|[A-Za-z]:/", name) or not path.parts:
        raise InvalidInput(f"{place} leads outside the archive; paths must be relative, without ..")
    return path


def check_inflation(size: int, packed_size: int, where: str, reading: Reading) -> None:
    if size > 32 * MIB:
        reading.limits.check("inflation", size / max(1, packed_size), where)


@contextmanager
def reporting_damage(where: str, what: str, errors: tuple[type[Exception], ...]) -> Iterator[None]:
    try:
        yield
    except InvalidInput:
        raise
    except errors as error:
        if isinstance(error, OSError) and error.errno:  # the disk's fault, and not the file's
            raise
        cause = str(error)[:100] or "it ends early"
        raise InvalidInput(f"{where}: the {what} is truncated or damaged ({cause})") from None


def _is_hidden(part: str) -> bool:
    return part in ("__MACOSX", "Icon\r") or (
        part.startswith((".", "~$")) and part.strip(".") != ""
    )


def _is_utf8(name: bytes) -> bool:
    return name.decode(errors="ignore").encode() == name


def _is_plausible(names: list[bytes], code_page: str) -> bool:
    try:
        text = b"/".join(names).decode(code_page)
    except UnicodeDecodeError:
        return False
    words = {word for word in re.findall(r"[A-Za-z\x80-\uffff]{1,255}", text) if not word.isascii()}
    return all(re.fullmatch(_CODE_PAGES[code_page], word) for word in words)
