"""Write the docs' tables of published fields from the list that the daemon publishes from."""

import re
from pathlib import Path

from bmsd.outputs.fields import CRANK_FIELDS, STATE_FIELDS, VERDICT_FIELDS

PAGE = Path(__file__).parents[1] / "docs" / "mqtt.md"
TABLES = {"state": STATE_FIELDS, "crank": VERDICT_FIELDS, "event": CRANK_FIELDS}
_MARKED = re.compile(r"<!-- fields: (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def table(topic: str) -> str:
    rows = (f"| `{field.key}` | {field.meaning} |\n" for field in TABLES[topic])
    return "| field | meaning |\n|---|---|\n" + "".join(rows)


def updated(page: str) -> str:
    return _MARKED.sub(lambda found: f"<!-- fields: {found[1]} -->\n{table(found[1])}<!-- end -->", page)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
