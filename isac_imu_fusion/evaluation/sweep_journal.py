"""The scores of finished trials, kept on disk so that an interrupted sweep can go on."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from isac_imu_fusion.evaluation.metrics import Score
from isac_imu_fusion.evaluation.runs import Trial
from isac_imu_fusion.evaluation.workers import code_version


def trial_key(trial: Trial) -> str:
    """Names everything that a trial's scores depend on, so that stale ones are never reused."""
    text = json.dumps([code_version(), asdict(trial)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Journal:
    """A file that only grows, by a line of JSON for each trial."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[str, bytes] = {}  # decoded when needed, as dense scores are far larger
        for line in path.read_bytes().splitlines() if path.exists() else ():
            try:
                self._lines[_decode(line)[0]] = line
            except (ValueError, LookupError, TypeError, AttributeError):
                continue  # cut off when the sweep was killed; its trial is run again

    def __contains__(self, key: str) -> bool:
        return key in self._lines

    def __getitem__(self, key: str) -> dict[str, Score]:
        return _decode(self._lines[key])[1]

    def add(self, key: str, scores: dict[str, Score]) -> None:
        """Keep one trial's scores."""
        entry = {"key": key, "scores": {name: _sparse(score) for name, score in scores.items()}}
        self._lines[key] = json.dumps(entry, separators=(",", ":")).encode()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab") as file:
            file.write(b"\n" + self._lines[key])  # starts afresh after a line that was cut off


def _sparse(score: Score) -> dict[str, Any]:
    bins = np.flatnonzero(score.histogram)
    return {**vars(score), "histogram": [bins.tolist(), score.histogram.flat[bins].tolist()]}


def _decode(line: bytes) -> tuple[str, dict[str, Score]]:
    entry = json.loads(line)
    scores = {}
    for name, values in entry["scores"].items():
        bins, counts = values.pop("histogram")
        scores[name] = Score(**values)
        scores[name].histogram.put(bins, counts)
    return entry["key"], scores
