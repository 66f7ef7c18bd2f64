import sys
from pathlib import Path

# These tests share their helpers and assertions with those that start the nodes themselves.
sys.path.append(str(Path(__file__).resolve().parents[1] / "nodes"))
