"""What the page asks for, by name."""

from obsden.results.store import Store


def answer(
    store: Store, states: dict[str, str], name: str, query: dict[str, str]
) -> tuple[int, str, bytes]:
    """Return the HTTP status, the content type and the body."""
    return 200, "text/plain", f"{store.out} {states}".encode()
