"""Print requirements from pyproject.toml:  requirements.py build|dependencies|EXTRA ...

pip cannot install a project's extra without compiling the project again.
"""

import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
groups = {
    "build": settings["build-system"]["requires"],
    "dependencies": settings["project"]["dependencies"],
    **settings["project"]["optional-dependencies"],
}
for group in sys.argv[1:]:
    print(*groups[group], sep="\n")
