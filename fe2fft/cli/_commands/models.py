"""`fe2fft models`: the laws and geometries that a case file can name, as their definitions describe them."""

from collections.abc import Iterator

from fe2fft.micro.internal.catalogue import Entry, Key, geometries, laws

_STRAINS = {True: " (finite strain)", False: " (small strain)", None: ""}


def models() -> None:
    print("\n".join([*_section("model", laws()), *_section("geometry", geometries())]))
    print('model = "rve" is a cell of these laws, and model = "python" a law of your own.')


def _section(word: str, entries: dict[str, Entry]) -> Iterator[str]:
    for name, entry in entries.items():
        pairs = " or ".join(" and ".join(pair) for pair in entry.pairs)
        keys = "; ".join(filter(None, [pairs, ", ".join(map(_key, entry.keys))]))
        yield f'{word} = "{name}"{_STRAINS[entry.finite_strain]}'
        yield f"    {entry.summary}"
        yield f"    keys: {keys or 'none'}"
        for key in entry.keys:
            if key.table_keys:
                yield f"    keys of each [[{key.name}]]: {', '.join(map(_key, key.table_keys))}"
        yield ""


def _key(key: Key) -> str:
    if key.required:
        return key.name
    return f"[{key.name}]" if key.default in (None, (), []) else f"[{key.name} = {key.default}]"
