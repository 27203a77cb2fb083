"""Lexicons and language models, which have the same routes."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response
from pydantic import BaseModel

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.http.paging import Page, PagerDep
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.language.files import NOUNS, LanguageKind, read_language_file
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.registry.language.store import LanguageFile
from trellis_hmm.core.registry.names import Name

router = APIRouter(prefix="/v1", tags=["Lexicons and language models"])

FILE = Accepts[BaseModel](
    form_fields={"encoding": "Such as `gbk` or `cp1251`, unless it is Unicode or Windows-1252."},
    bare_file=True,
)
Ref = Annotated[str, Path(description="`name` (the latest upload) or `name@digest`.")]


class UploadedLanguageFile(LanguageFile):
    warnings: list[str]


def _add_routes(kind: LanguageKind, path: str) -> None:
    @router.post(
        f"{path}/{{name}}", name=f"upload_{kind}", status_code=201, openapi_extra=FILE.openapi
    )
    def upload(
        name: Name, body: Annotated[Files, Depends(FILE)], registry: RegistryDep, response: Response
    ) -> UploadedLanguageFile:
        """One file, which may be compressed or archived. A recipe's `speech` can then name it."""
        if len(body.uploads) != 1:
            raise InvalidInput(f"a {NOUNS[kind]} is one file, but {len(body.uploads)} were sent")
        warnings: list[str] = []
        reading = Reading(registry.settings.limits, warnings.append)
        file, encoding = File.of(body.uploads[0]), body.fields.get("encoding") or None
        text, summary = read_language_file(file, kind, reading, encoding)
        stored = registry.language.add(kind, name, text, summary)
        response.headers["Location"] = f"{router.prefix}{path}/{stored.ref}"
        return UploadedLanguageFile(**dict(stored), warnings=warnings)

    @router.get(path, name=f"list_{kind}s")
    def list_all(pager: PagerDep, registry: RegistryDep) -> Page[LanguageFile]:
        """The newest first."""
        return pager.answer(registry.language.page(kind, pager.wanted))

    @router.get(f"{path}/{{ref}}", name=f"get_{kind}")
    def describe(ref: Ref, registry: RegistryDep) -> LanguageFile:
        return registry.language.get(kind, ref)

    @router.get(
        f"{path}/{{ref}}/text",
        name=f"get_{kind}_text",
        response_class=Response,
        responses=also_answers("text/plain"),
    )
    def text(ref: Ref, registry: RegistryDep) -> Response:
        """As it was uploaded, but unpacked and in UTF-8."""
        headers = {"X-Content-Type-Options": "nosniff"}
        return Response(registry.language.text(kind, ref), headers=headers, media_type="text/plain")

    @router.delete(f"{path}/{{ref}}", name=f"delete_{kind}", status_code=204)
    def delete(ref: Ref, registry: RegistryDep) -> None:
        """A name alone deletes every upload under it. Models that were trained with it stay."""
        registry.language.delete(kind, ref)


_add_routes("lexicon", "/lexicons")
_add_routes("language_model", "/language-models")
