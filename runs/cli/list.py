from itertools import groupby


def command() -> None:
    """Name the scenarios, estimators, policies and studies."""
    from spillback.runs.listing import entries

    for kind, rows in groupby(entries(), key=lambda entry: entry[0]):
        print(kind.capitalize())
        for _, name, description in rows:
            print(f"  {name:<15} {description}")
        print()
    print("Join policies with +, as in alinea+queue or hero+queue+max-pressure.")
