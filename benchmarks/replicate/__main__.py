"""python -m benchmarks.replicate [TOPIC ...]"""

import argparse
import pkgutil
import time
from importlib import import_module
from pathlib import Path

from nowcast.estimators.running import ensure_compiled, one_thread


def main() -> None:
    topics = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    topics = [topic for topic in topics if not topic.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replicate")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"{', '.join(topics)}; default: all")
    chosen = parser.parse_args().topics or topics
    if unknown := [topic for topic in chosen if topic not in topics]:
        parser.error(f"there is no topic {unknown[0]}; choose from {', '.join(topics)}")
    ensure_compiled()
    for topic in chosen:
        print(f"== {topic}", flush=True)
        started = time.process_time()
        with one_thread():
            import_module(f"benchmarks.replicate.{topic}").main()
        print(f"({time.process_time() - started:.0f} s of CPU)\n", flush=True)


if __name__ == "__main__":
    main()
