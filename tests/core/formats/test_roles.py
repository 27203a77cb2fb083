import pytest
from pydantic import ValidationError

from trellis_hmm.core.formats.features.roles import ColumnRoles


def test_columns_without_a_header_are_named_by_number():
    roles = ColumnRoles.model_validate_json('{"id": 1, "features": [" x ", 3]}')
    assert (roles.id, roles.features) == ("1", ["x", "3"])


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"lable": "x"}, "Extra inputs"),
        ({"features": []}, "at least 1 item"),
        ({"features": ["x", "x"]}, "more than once"),
        ({"features": ["x"], "symbol": "y"}, "not both"),
    ],
)
def test_roles_that_cannot_be_meant_are_refused(given, fault):
    with pytest.raises(ValidationError, match=fault):
        ColumnRoles.model_validate(given)
