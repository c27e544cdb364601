import io

import pytest

from jaxev.records import read


@pytest.fixture(scope="session")
def read_text():
    """Read text, or bytes, as if it were the content of a file."""

    def reader(content, *args, **options):
        return read(io.BytesIO(content.encode() if isinstance(content, str) else content), *args, **options)

    return reader
