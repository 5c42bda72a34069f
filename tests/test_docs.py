import inspect
import re
from pathlib import Path

import pytest

import pkf
from support import real_path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = {
    page.name: re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8")) for page in PAGES
}


@pytest.mark.parametrize("page", [name for name, blocks in CODE.items() if blocks])
def test_the_code_in_the_docs_runs(page):
    code = "\n".join(CODE[page])
    if "bacterial_growth" in code:
        Path("bacterial_growth").symlink_to(real_path("bacterial_growth"))
    exec(compile(code, page, "exec"), {})


def test_all_that_is_public_is_in_the_api_page_with_an_example():
    public = {}
    for name in pkf.__all__:
        part = getattr(pkf, name)
        inside = part.__all__ if inspect.ismodule(part) else None
        public |= (
            {name: part} if inside is None else {f"{name}.{n}": getattr(part, n) for n in inside}
        )
    listed = re.findall(r"(?m)^   ([\w.]+)$", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(public)
    assert [name for name, item in public.items() if ">>>" not in item.__doc__] == []
