from collections.abc import AsyncGenerator
from typing import Any

Json = dict[str, Any]
Answers = AsyncGenerator[Any, None]
