"""What a scan has found, in words and as a config."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gateway.bus.timing import Parity
from gateway.device import advice
from gateway.profiles.catalog import Catalog


@dataclass
class Findings:
    port: str
    catalog: Catalog
    baud: int | None = None
    parity: Parity | None = None
    devices: list[dict[str, Any]] = field(default_factory=list)
    noisy: bool = False

    def take(self, report: dict[str, Any]) -> str:
        """Note a find, and say it."""
        address, identity = report.get("found") or report["clash"], report.get("identity")
        profile = self.catalog.for_product(identity["product"]) if identity else None
        vendors = {profile.header.vendor for profile in self.catalog.values()}
        if profile:
            problem = None
        elif "clash" in report:
            problem = "two controllers seem to share this address; give one of them another (Ad at the keypad)"
        elif not identity:
            problem = "it answers, but does not say what it is (0x2B); name its model yourself"
        elif identity["vendor"] in vendors:
            problem = f"unknown product code '{identity['product']}'; name a sister model, or write a profile"
        else:
            problem = f"another maker's device ({identity['vendor']} {identity['product']}); it needs a profile"
        found = {"address": address, "model": profile.model if profile else None, "problem": problem}
        self.devices.append(found | (identity or {}))
        self.devices.sort(key=lambda device: device["address"])
        if profile and identity:
            return f"address {address}: {profile.header.name} ({profile.model}), revision {identity['revision']}"
        return f"address {address}: {problem}"

    @property
    def is_usable(self) -> bool:
        return any(device["model"] for device in self.devices)

    @property
    def why_nothing(self) -> str:
        if self.devices:
            return "No controller of a known model was found, so the config has none; see above."
        if self.noisy:
            return f"Only noise. Likely causes: {advice.NOISE}."
        return f"Only silence. Check the power, and try swapping A and B. {advice.TELENET}."

    def as_json(self) -> dict[str, Any]:
        line = {"port": self.port, "baud": self.baud, "parity": self.parity, "noise": self.noisy}
        return line | {"devices": self.devices}

    def as_config(self, profiles_dir: Path | None) -> str:
        lines = ["# Written by 'pego-gateway scan'. Rename the devices now: their names become their topics."]
        lines += ["mqtt:", "  host: localhost", "# history: true  # temperature records", "# web: true  # status page"]
        lines += [f"profiles_dir: {json.dumps(str(profiles_dir.absolute()))}"] if profiles_dir else []
        lines += ["buses:", f"  - port: {json.dumps(self.port, ensure_ascii=False)}"]
        lines += [f"    baud: {self.baud}", f"    parity: {self.parity}", "    devices:"]
        for device in self.devices:
            address, model = device["address"], device["model"]
            if model:
                lines.append(f"      - {{name: {model} {address}, address: {address}, model: {model}}}")
            else:
                lines.append(f"      # address {address}: {device['problem']}")
                lines.append(f"      # - {{name: device {address}, address: {address}, model: ...}}")
        return "\n".join(lines)
