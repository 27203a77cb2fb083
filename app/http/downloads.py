"""Answers that are files."""

from fastapi import Response


def download(content: str | bytes, media_type: str, ref: str, extension: str) -> Response:
    """Named after the model's exact ref, which is safe in a header as it stands."""
    headers = {
        "Content-Disposition": f'attachment; filename="{ref}.{extension}"',
        "Trellis-Model": ref,
        "X-Content-Type-Options": "nosniff",
    }
    return Response(content, headers=headers, media_type=media_type)
