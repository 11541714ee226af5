"""Write docs/schemas from the message classes. A test fails when the two differ."""

import json
from pathlib import Path

from spindlecast.stream.mqtt.wire import schemas

for name, schema in schemas().items():
    path = Path(__file__).parents[1] / "docs" / "schemas" / f"{name}.json"
    path.write_text(json.dumps(schema, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
