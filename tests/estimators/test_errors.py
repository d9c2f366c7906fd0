"""pydantic's findings, in our words."""

from typing import Annotated

import pytest
from pydantic import BaseModel, Field, ValidationError

from spillback.estimators import InputError, Link, Vigos
from spillback.estimators.errors import explain


def test_only_the_first_ten_mistakes_are_spelled_out():
    with pytest.raises(InputError) as caught:
        Vigos(Link("ramp", 200), **{f"gain{n}": 0 for n in range(2000)})
    *spelled, rest = str(caught.value).splitlines()
    assert len(spelled) == 10
    assert "unknown key 'gain0'. Did you mean 'gain'?" in spelled[0]
    assert rest == "Vigos: and 1,990 more."


def test_a_bad_name_of_a_table_is_given_as_it_was_typed():
    class File(BaseModel):
        links: dict[Annotated[str, Field(max_length=4)], int]

    with pytest.raises(ValidationError) as caught:
        File(links={"too_long": 1})
    assert str(explain(caught.value, File, "s.toml")).startswith("s.toml: links.too_long: string")
